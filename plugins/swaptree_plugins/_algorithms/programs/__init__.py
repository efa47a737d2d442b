"""The linear programs behind lp, priced and delft-lp, and behind the upper bound.

The LP
------

A *column* is one way to serve a demand: a path with the shape of a tree. For each pair that it
delivers, it takes a known number of attempts at each of its nodes. The LP gives each column a rate,
so that no node runs out of attempts, and maximises the total or the lowest level.

Column generation
-----------------

There are far too many columns to write down. So the LP starts with a few, and two steps take turns:

1. The *master* solves the LP over the columns so far. Its dual values are a price for an attempt
   at each node, and what a pair is worth to each demand (`master`).
2. *Pricing* searches all trees for the one that is cheapest at those prices. If it costs less than
   its pair is worth, it would raise the objective, and it joins the master.

When pricing finds no such tree, the master's answer is the optimum over all trees. There are two
searches. `intervals` is quick, but limits a tree's height. `pricing` is slow and exact, so it is
asked only when the quick one has nothing, and it is what proves the bound. `weights` finds good
first columns with no solver at all.

From the LP to a plan
---------------------

The LP's answer cannot be installed as it is. It ignores the delays of swaps, a tree needs whole
memories however slow it is, and a slow tree's qubits grow too old. *Diving* is the usual heuristic
for such whole-number conditions: solve the LP, force or forbid a few columns that break them, and
solve again, never going back (`diving`). `repair` runs several dives, with fresh columns for each.

`upper_bound` is another LP on the same master, which counts memory time beside attempts.
"""
