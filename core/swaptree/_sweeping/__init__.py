"""Runs a sweep, which is a grid of experiments, and draws curves from its results.

A *point* is one combination of the varied parameters. A *curve* is an algorithm with its settings.
A *case* is one point, one curve and one seed, and it gives one row of the results file.

`entry` drives a sweep through these modules:

1. `sweep_file` reads the sweep file into a `Sweep`, which `cases` expands.
2. `checking` tries each value and each algorithm once, so that mistakes show before any work.
3. `running` hands each case that has no row yet to a local `pool` or to a Dask `cluster`.
4. Either way, the case runs in a `worker` process, which can be killed if it hangs or crashes.
5. `results` appends each row as it comes, so a sweep can be stopped at any moment and resumed.

To plot the results, `curves` groups the rows into means with intervals, and `drawing` draws them.
"""
