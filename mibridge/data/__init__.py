"""Example data, the kinds of columns, and patterns of missingness."""
