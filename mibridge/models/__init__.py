"""Formulas and normal structures, fitted to completed data."""
