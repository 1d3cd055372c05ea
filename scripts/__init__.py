"""Programs that only write this repository's own files. Each runs with `python -m`."""
