"""The checks of `coupled-dob doctor`."""
