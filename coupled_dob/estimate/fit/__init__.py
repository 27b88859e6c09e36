"""Fits the estimate."""
