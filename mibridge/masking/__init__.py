"""Which cells to mask, and how to score the draws for them."""
