"""A seeded multirotor simulator under PX4's cascade."""
