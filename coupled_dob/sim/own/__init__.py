"""Simulated flights under a controller of the user's own."""
