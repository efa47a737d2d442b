"""The searches behind the algorithms that find one tree.

`fastest` finds the best tree over all paths and shapes, by bisection on its latency. For each
latency it asks `tiling` whether any tree is that fast, and `compiling` decides whether that runs as
plain Python or compiled. `widest` finds the paths for balanced trees.
"""
