"""The feedforward, made from odometry and the setpoints that pass through the node."""
