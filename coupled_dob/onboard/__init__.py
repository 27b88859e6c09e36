"""All that decides on board, without ROS: the compensator, its guard and its parameters."""
