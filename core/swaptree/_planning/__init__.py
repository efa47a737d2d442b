"""Turns a network and its demands into a checked plan.

`planner.Planner` is an algorithm with all its settings. To make a plan, it takes these steps:

1. It installs the trees that the scenario fixes (`fixed_trees`).
2. It runs the algorithm on what those leave. An algorithm that finds one tree at a time is called
   again and again by ITER (`iteration`, `fairness`).
3. It checks every tree that comes back, and works out its predictions again (`verification`).
4. It holds each demand to its `min_fidelity` and `max_rate_hz` (`targets`), and converts the trees
   to the protocol that the user asked for.
5. It says why any demand got nothing (`reasons`), and warns of numbers that may mislead (`advice`).

The result is a `plans.Plan`, which `saved` can read back from its JSON.
"""
