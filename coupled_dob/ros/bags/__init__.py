"""Recording and playing bags, where rosbag2 may not be installed."""
