"""The estimate of the physical disturbance. It closes no loop."""
