"""From a scorer's ratios to seeds, and to the passages that carry them."""
