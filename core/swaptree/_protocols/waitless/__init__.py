"""The waitless protocol, which swaps at once or not at all.

It serves the baselines `q-cast` and `delft-lp`. Its rate and fidelity have exact formulas, so it
has no kernel. `machine` describes it.
"""
