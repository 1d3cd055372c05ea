"""Our readers of the engines' own marks, measured beside the engines' own code."""
