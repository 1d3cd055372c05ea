"""Writing thousands of marked texts with a base model."""
