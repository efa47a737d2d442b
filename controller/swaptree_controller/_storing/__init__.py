"""The controller's state file, which is an SQLite database.

`database` owns the connection and runs transactions on it. `store`, `deliveries` and `reopening`
are those transactions, as plain functions of a connection. `ledger` is what the rest of the
controller uses: it runs them, and keeps the clock and a few counts in memory.

These are the tables:

    facts        named JSON values: the scenario, the seed, the clock, the faults and so on
    demands      every demand that there has been, with its count of pairs and its deadline
    trees        every tree that there has been, with the number of its last stored pair
    deliveries   each delivered pair, numbered from 1 with no gap
    events       each re-plan, numbered likewise
    requests     the ids of clients' recent changes, so that a repeat does nothing

Demands and trees are only ever marked as removed, because deliveries refer to them, and because
their ids must not be used again.
"""
