"""The agent: the process that emulates one node, or several. Nothing here is a public Python API.

An agent runs the vertices of swapping trees that belong to its nodes, with the same state machines
that the simulator uses. It has two kinds of connection:

- One stream to the controller, in `_agent`. Down it come the trees that the agent should hold, and
  the clock. Up it go the agent's acceptance of those trees, its counts and its delivered pairs.
- One stream to each other agent that shares a tree with it, in `_peers`. These carry the protocol's
  messages, such as a herald or the outcome of a swap.

`_installed_trees` checks each tree against the nodes' capacity, and moves the trees on in model
time. All of it runs on one asyncio event loop, so nothing needs a lock.

An agent does not depend on the controller staying up. Its trees keep running, and it keeps each
delivered pair until the controller says that the pair is stored.
"""
