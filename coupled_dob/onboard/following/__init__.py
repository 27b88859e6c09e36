"""`follow_path`: a whole trajectory from a planner that sends only part of one."""
