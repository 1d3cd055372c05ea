"""Marking inside an inference engine."""
