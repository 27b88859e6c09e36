"""Tunes the classical observers on logs."""
