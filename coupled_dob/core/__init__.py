"""The mathematics. NumPy only: no ROS and no files."""
