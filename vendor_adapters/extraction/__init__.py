"""A vendor's search of suspect texts for its own marks."""
