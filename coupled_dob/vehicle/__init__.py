"""The vehicle: frames, its messages, its dynamics, PX4's control law and the flight phase."""
