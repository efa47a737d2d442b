"""Every protocol, by its name.

This is a table and not a plugin hook, because a hook would make the machines' messages a public
interface that could never change.
"""

import typing

from swaptree._model.tree import PlannedProtocol, Tree
from swaptree._protocols.asap.rules import Asap
from swaptree._protocols.rules import DesignChoices, Rules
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


def design_choices() -> dict[PlannedProtocol, DesignChoices]:
    """List the protocols that `Network.design` takes, with what can be chosen for each.

    An algorithm that reads this, and not the protocols' names, also tries any that a later release
    adds.

    Returns:
        The choices, by the protocol's name.

    Examples:
        >>> import swaptree
        >>> [name for name, can in swaptree.design_choices().items() if can.cutoffs]
        ['waiting', 'pipelined', 'sequential']
    """
    return {name: PROTOCOLS[name].choices for name in typing.get_args(PlannedProtocol)}
