"""All that touches ROS. Only `onboard` runs on the vehicle in flight."""
