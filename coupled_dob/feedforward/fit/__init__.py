"""Designs the feedforward for an identified vehicle."""
