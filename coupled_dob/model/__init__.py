"""The three parts together, and their file."""
