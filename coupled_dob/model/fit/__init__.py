"""Trains a whole model."""
