"""The x that the model's parts share: the velocity history and its encoder."""
