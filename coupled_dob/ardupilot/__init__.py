"""ArduPilot Copter in GUIDED mode: its parameters, its shaper, and how a correction passes that."""
