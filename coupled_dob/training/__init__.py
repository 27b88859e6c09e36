"""What every fit is given: the settings, and flights cut into pieces."""
