"""The sequential protocol: a tree in which one link attempts at a time.

It suits repeaters with a single emitter. `machine` describes it, `kernel` is the same compiled,
`turns` has what those two share, and `rules` answers the planner.
"""
