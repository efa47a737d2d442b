"""The protocols by which a tree turns link pairs into end-to-end pairs.

Each protocol has a folder: `trees` for waiting and pipelined, `asap`, `sequential` and `waitless`.
In it are up to three views of the same protocol:

- Its *rules* answer the planner's questions: which fields its trees have, what they take at each
  node, and what they will deliver. Other code reaches them through `table.rules_of(tree)`.
- Its *machine* is a state machine for each vertex of a tree. Machines exchange messages and do no
  I/O, so they can run in one process or in an agent for each node, with any physics back end.
- Its *kernel* is the same protocol compiled, for Bell-diagonal states only. It is far faster, and
  delivers exactly the same pairs.

How machines keep time
----------------------

No machine has a clock. Every message carries model time, and a machine acts on what its messages
say. Free buffer slots travel down a tree and pairs travel up, as `edges` describes. Each vertex has
a random stream of its own (`streams`). So what a tree delivers follows from the seed alone, and
never from the order in which messages happen to arrive.

Nothing happens past the *horizon*, a model time that the driver moves on only once the whole tree
has said that it is idle. That is how a tree is stopped, changed or counted at an exact time.

What the protocols share
------------------------

    installation            a tree together with the hardware of its path
    rules, table            the questions that each protocol answers, and the list of protocols
    messages, edges         what machines say to each other, and their common behaviour
    links, attempts         the machine of a link, and how its attempts are drawn
    sink, host              the top of every tree, and the machines of one process
    compiled, steps         what all kernels have in common
    sampling, throttling    predicting a tree by running its kernel, and slowing such a tree
    conversion              turning a waiting tree into one of another protocol
    residual, sharing       the capacity that a tree is planned on, and how its links share that
"""
