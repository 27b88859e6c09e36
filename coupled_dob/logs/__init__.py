"""Readers that turn each log format into a Flight."""
