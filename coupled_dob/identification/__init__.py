"""From flights to the vehicle and its controller's gains."""
