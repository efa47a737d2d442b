"""Questions about a network that are answered by changing its figures."""
