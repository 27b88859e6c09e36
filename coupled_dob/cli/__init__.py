"""The coupled-dob command."""
