"""Fits the feedforward from thrust, within its margin."""
