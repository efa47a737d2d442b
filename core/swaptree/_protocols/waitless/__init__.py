"""The waitless protocol, which swaps at once or not at all."""
