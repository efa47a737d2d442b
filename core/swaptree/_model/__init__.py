"""The records that everything else is made of, and the physics that needs no protocol.

- `records` holds nodes, links, demands and events, and `tree` holds swapping trees.
- `parameters` is the one table of hardware parameters.
- `heralds` turns a link's optics into its success probability and its state.
- `physics` says what a back end computes, and has the closed forms of memory noise.
- `objectives` says what a plan is worth.

Every record is immutable, so it can be shared between threads and used as a key of a cache.
"""
