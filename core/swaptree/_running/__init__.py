"""Running plans in model time, and the statistics of a run."""
