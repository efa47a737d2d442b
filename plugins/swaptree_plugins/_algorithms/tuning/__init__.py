"""The search behind tuned."""
