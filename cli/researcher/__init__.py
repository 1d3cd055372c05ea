"""For those who measure it."""
