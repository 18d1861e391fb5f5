"""The whole job chained, and its HTML page."""
