"""Runs a plan in model time, and gathers the statistics of the run.

Three parts work together. An *engine* runs trees up to a given model time, its *horizon*, and
returns their pairs. The *conductor* picks each horizon, and lets the director re-plan between two
of them. The *tally* turns the pairs into a `Run`. `simulation` puts the three together.

`simulate` uses an engine in this process. `emulate` plugs in one that is made of agent processes,
and so it gets the same horizons, the same re-plans and the same pairs.
"""
