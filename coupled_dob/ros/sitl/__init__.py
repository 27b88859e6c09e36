"""Simulators and a test planner, for sitl.launch.py."""
