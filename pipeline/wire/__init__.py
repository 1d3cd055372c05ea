"""What stands on the topics, and its limits."""
