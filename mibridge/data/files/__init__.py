"""Reading data files into frames."""
