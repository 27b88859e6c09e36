"""The feedforward from thrust, for where no setpoints pass through the node."""
