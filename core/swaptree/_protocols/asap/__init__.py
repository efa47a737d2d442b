"""The protocol "swap as soon as possible", which has no tree and one pair on each link.

`machine` describes it, `kernel` is the same compiled, and `rules` answers the planner.
"""
