"""Frames, controller models and the guarded feedforward. No ROS."""
