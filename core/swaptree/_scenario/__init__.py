"""Reading scenarios and turning them into networks."""
