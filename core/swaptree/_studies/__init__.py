"""The studies: questions that are answered by changing a network and planning it again.

- `budget` makes one hardware parameter perfect at a time, and predicts the same trees.
- `needs` looks for the smallest improvement that meets a target, with `requirements` and
  `factor_search`.
- `placement` looks for the best sites for repeaters, with `ranking`.

All three work on a scenario's `Layout`, which holds the parameters as the user gave them, and make
a new `Network` from it for each try. `needs` and `place` reach the algorithm `tuned` through the
registry, as any user would.
"""
