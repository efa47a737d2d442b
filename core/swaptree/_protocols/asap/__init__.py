"""Swap as soon as possible: no tree, and one pair on each link."""
