"""Frames in, figures out. Nothing here imports the rest of mibridge."""
