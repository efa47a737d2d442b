"""From a network and its demands to a checked plan, and from one plan to the next."""
