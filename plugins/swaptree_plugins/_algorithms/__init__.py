"""The built-in algorithms, with one module for each.

Every process loads these modules, agents too. So each only declares its algorithm, and imports the
code that does the work when it is first called. That code is in three folders:

- `search` finds one best tree, for dp-opt, dp-approx, balanced-tree and shortest-path.
- `programs` has the linear programs behind lp, priced and delft-lp, and behind the upper bound.
- `tuning` has the search of tuned.
"""
