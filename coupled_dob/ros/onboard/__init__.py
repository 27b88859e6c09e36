"""What flies. It imports only `core`, `vehicle` and `storage`."""
