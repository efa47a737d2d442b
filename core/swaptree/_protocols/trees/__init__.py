"""The waiting and pipelined protocols, which swap in the order of a tree.

In a *waiting* tree, the paper's protocol, each link holds one pair. It then stands still until
whatever became of that pair is delivered or lost. In a *pipelined* tree each vertex has a buffer,
so that links go on attempting while earlier pairs wait higher up. A pipelined tree can also have
multiplexed memories (lanes) and purification rounds. Both can have cutoffs.

A tree is *plain* if it has no lanes, order, cutoffs or rounds. The paper's formulas predict a plain
waiting tree. Every other tree is predicted by a sample.

    rules, form             the protocols' answers, and what makes a tree well formed
    stages                  a tree as it runs, with a stage for each link, swap and round
    machine                 the state machines, with a description of the protocols
    kernel, compiled        the same compiled, and the filling of its tables
    formulas, fidelity      the rate, age and fidelity of a plain waiting tree
    building                making such a tree at a given speed
    prediction              the samples of all other trees
    queueing, buffers       a quick estimate of a pipelined tree, and the choice of its buffers
    drawing                 a tree as users see it
"""
