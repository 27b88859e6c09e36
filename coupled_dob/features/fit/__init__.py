"""Trains the encoder, and scales the features."""
