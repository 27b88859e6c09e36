"""From flights to a model."""
