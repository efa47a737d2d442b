"""The search behind the algorithm tuned.

Once a tree has buffers, cutoffs or purification, no formula says what it delivers. So tuned judges
each idea by a short run of the compiled simulator, a *sample*. Four words are used throughout:

- A *route* is a path for one demand.
- A *share* is the attempts and memories that a tree may take at each of its nodes.
- A *design* says how to spend any share of a route: the protocol, the shape, which vertices get
  most of the memories, the cutoffs, the purification rounds and the bright states.
- A *trial* is a design that has been built on a share and sampled, with its score.

The search takes these steps. If the first finds only one route, that has the nodes to itself, and
the search only samples a coarse grid of designs and improves the best by local search.

1. It picks the routes that are worth trying (`routing`).
2. For each route it samples designs on shares of several sizes (`candidates`). Where the quality of
   pairs counts, it also samples the grid of cutoffs and rounds (`moves`). A demand that still has
   no useful design is *rescued* by a local search with its route's nodes to itself.
3. An integer program picks routes, and divides the nodes' capacity among them (`allocation`).
4. The design on each chosen route is improved by local search on its share (`local_search`). It is
   also sampled on larger and smaller shares, and steps 3 and 4 are repeated.
5. A second integer program picks whole trials, which longer samples then confirm.

Last, the plans of iter-dpa under each protocol compete with the result, so that tuned is never
clearly worse than those. `planning` runs these steps, `designs` turns a design into a tree, and
`sampling` runs and scores the samples.

All work is counted in simulated link pairs and never timed, and all seeds are fixed. So the same
input gives the same plan on any machine. It is a local search, and proves no optimum.
"""
