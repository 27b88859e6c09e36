"""Rivals, replay, benchmarks and reports."""
