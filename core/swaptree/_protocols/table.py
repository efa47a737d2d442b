"""Every protocol, by its name.

This is a table and not a plugin hook, because a hook would make the machines' messages a public
interface that could never change.
"""

from swaptree._model.tree import Tree
from swaptree._protocols.asap.rules import Asap
from swaptree._protocols.rules import Rules
from swaptree._protocols.sequential.rules import Sequential
from swaptree._protocols.trees.rules import Pipelined, Waiting
from swaptree._protocols.waitless.rules import Waitless

PROTOCOLS: dict[str, Rules] = {
    "waiting": Waiting(),
    "pipelined": Pipelined(),
    "waitless": Waitless(),
    "asap": Asap(),
    "sequential": Sequential(),
}


def rules_of(tree: Tree) -> Rules:
    """Return the rules of a tree's protocol."""
    return PROTOCOLS[tree.protocol]
