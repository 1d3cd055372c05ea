"""Hugging Face transformers: loading a model, its passes, and marking in `generate`."""
