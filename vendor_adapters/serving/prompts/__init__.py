"""From a request to what the model is given, and what it may write."""
