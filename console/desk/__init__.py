"""Work on many texts: reading files, auditing them in bulk, exports, and each caller's history."""
