"""Passages and prompts to measure on, and the cache of what was made from them."""
