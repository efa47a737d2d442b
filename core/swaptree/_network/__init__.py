"""A network with what its nodes have left: building, checking and subtracting trees."""
