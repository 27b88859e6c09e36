"""Nodes, and the plain functions behind the launch files."""
