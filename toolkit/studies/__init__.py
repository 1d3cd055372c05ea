"""What each kind of cell in an experiment measures."""
