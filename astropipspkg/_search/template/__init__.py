"""The search with a template of any shape."""
