"""One run of `credid audit`."""
