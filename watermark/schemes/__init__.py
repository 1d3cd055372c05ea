"""The ways to hide a seed, one module or folder each, and their registry."""
