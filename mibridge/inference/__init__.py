"""Pooling, criteria, null laws and tests."""
