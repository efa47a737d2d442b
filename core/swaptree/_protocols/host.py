"""Holds the state machines that run in one process, and passes messages between them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Container

from swaptree._model.physics import Physics
from swaptree._protocols.edges import Machine
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, Delivered, Idle, Message, Pair
from swaptree._protocols.rules import Layout, Placed
from swaptree._protocols.sink import OUTLET, SINK, Outlet, Sink
from swaptree._protocols.table import rules_of


class Host:
    """Runs the vertices that belong to some nodes, as an agent does, or whole trees.

    Args:
        physics: The back end.
        nodes: The nodes whose vertices run here, or None for all.
        backlog: The most deliveries that may wait to be collected. When it is reached, the trees
            pause.

    Attributes:
        installations: The trees, by id.
        sinks: The sink of each tree whose source is here, through which that tree is driven.
        queue: The messages that `run` has yet to handle. Those from other hosts are added to it.
        deliveries: The pairs that have been delivered, for the owner to take out.
    """

    def __init__(
        self, physics: Physics, nodes: Container[str] | None = None, backlog: float = math.inf
    ) -> None:
        self._physics = physics
        self._nodes = nodes
        self._backlog = backlog
        # For each tree, where all its vertices run, and the machines of those that run here.
        self._layouts: dict[str, Layout] = {}
        self._machines: dict[str, dict[int, Machine]] = {}
        self.installations: dict[str, Installation] = {}
        self.sinks: dict[str, Sink] = {}
        self.queue: deque[Message] = deque()
        self.deliveries: deque[Delivered] = deque()

    def install(self, installation: Installation) -> None:
        """Make the machines of a tree that run here. The tree starts when its sink is started."""
        tree = installation.tree
        rules = rules_of(tree)
        layout = rules.layout(installation)
        top = rules.top(installation)
        layout[SINK] = Placed(tree.source, parent=SINK)
        layout[OUTLET] = Placed(layout[top.producer.vertex].node, parent=SINK)

        machines: dict[int, Machine] = {}
        for index, placed in layout.items():
            if self._nodes is not None and placed.node not in self._nodes:
                continue
            if index == SINK:
                sink = Sink(installation, self._physics, self.queue, self.deliveries, self._backlog)
                self.sinks[tree.id] = sink
                machines[index] = sink
            elif index == OUTLET:
                machines[index] = Outlet(installation, self._physics, self.queue, top)
            else:
                machines[index] = rules.machine(installation, index, self._physics, self.queue)
        self.installations[tree.id] = installation
        self._layouts[tree.id] = layout
        self._machines[tree.id] = machines

    def remove(self, tree: str) -> None:
        """Drop a tree with all the pairs that it holds. Its later messages are ignored."""
        del self.installations[tree]
        del self._layouts[tree]
        del self._machines[tree]
        self.sinks.pop(tree, None)

    def sender(self, message: Message) -> str | None:
        """Return the only node that may send this message, or None if it is about nothing here."""
        layout = self._layouts.get(message.tree, {})
        if message.vertex not in layout:
            return None
        placed = layout[message.vertex]
        if isinstance(message, Pair | Idle):
            return placed.node
        return layout[placed.parent].node

    def run(self, most: float = math.inf) -> list[tuple[str, Message]]:
        """Handle up to `most` queued messages, and return those for other nodes, with the node.

        The queue is handled in rounds. A machine reads all that a round has for it before it acts,
        which saves most of its steps.
        """
        queue = self.queue
        outgoing = []
        while queue and most > 0:
            count = int(min(len(queue), most))
            most -= count
            due: dict[Machine, None] = {}  # This is a set that keeps its order.
            for _ in range(count):
                message = queue.popleft()
                layout = self._layouts.get(message.tree)
                if layout is None:  # Its tree has been removed.
                    continue
                is_upward = type(message) is Pair or type(message) is Idle
                target = message.vertex
                if is_upward:
                    target = layout[target].parent
                machine = self._machines[message.tree].get(target)
                if machine is None:
                    outgoing.append((layout[target].node, message))
                    continue
                read = machine.from_below if is_upward else machine.from_above
                if read(message):  # type: ignore[arg-type]
                    due[machine] = None
            for machine in due:
                machine.step()
        return outgoing

    def counts(self, tree: str, time_s: float) -> Counts:
        """Return what a tree's vertices here have done up to `time_s`."""
        total = Counts(tree)
        for machine in self._machines[tree].values():
            total = total.plus(machine.counts(time_s))
        return total
