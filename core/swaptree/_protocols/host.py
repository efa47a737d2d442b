"""The vertices that run in one process, and the passing of messages between them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Container

from swaptree._model.physics import Physics
from swaptree._protocols.edges import Vertex
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts, Delivered, Idle, Message, Pair
from swaptree._protocols.sink import OUTLET, SINK, Outlet, Sink
from swaptree._protocols.table import rules_of


class Host:
    """Runs the parts of trees that belong to `nodes`, or whole trees if that is None.

    `deliveries` holds at most `backlog` pairs. When it is full, the sinks pause.
    """

    def __init__(
        self, physics: Physics, nodes: Container[str] | None = None, backlog: float = math.inf
    ) -> None:
        self._physics, self._nodes, self._backlog = physics, nodes, backlog
        self._vertices: dict[str, dict[int, Vertex]] = {}
        self._layouts: dict[str, dict[int, tuple[str, int]]] = {}
        self.installations: dict[str, Installation] = {}
        self.sinks: dict[str, Sink] = {}
        self.queue: deque[Message] = deque()
        self.deliveries: deque[Delivered] = deque()

    def install(self, installation: Installation) -> None:
        name, rules = installation.tree.id, rules_of(installation.tree)
        layout, top = rules.layout(installation), rules.top(installation)
        beside = layout[top.supply.vertex][0]
        layout |= {SINK: (installation.tree.source, SINK), OUTLET: (beside, SINK)}

        def vertex(index: int) -> Vertex:
            if index == OUTLET:
                return Outlet(installation, self._physics, self.queue, top)
            if index != SINK:
                return rules.vertex(installation, index, self._physics, self.queue)
            self.sinks[name] = Sink(
                installation, self._physics, self.queue, self.deliveries, self._backlog
            )
            return self.sinks[name]

        self.installations[name], self._layouts[name] = installation, layout
        self._vertices[name] = {
            index: vertex(index)
            for index, (node, _) in layout.items()
            if self._nodes is None or node in self._nodes
        }

    def remove(self, tree: str) -> None:
        del self.installations[tree], self._layouts[tree], self._vertices[tree]
        self.sinks.pop(tree, None)

    def sender(self, message: Message) -> str | None:
        """The only node that may send this message, or None if it is about nothing here."""
        layout = self._layouts.get(message.tree, {})
        if message.vertex not in layout:
            return None
        node, parent = layout[message.vertex]
        return node if isinstance(message, Pair | Idle) else layout[parent][0]

    def run(self, most: float = math.inf) -> list[tuple[str, Message]]:
        """Handle up to `most` queued messages. Returns those for other nodes, with the node.

        A vertex reads all that is queued for it before it acts, which saves most of its steps.
        """
        queue, outgoing = self.queue, []
        while queue and most > 0:
            count = int(min(len(queue), most))
            most -= count
            told: dict[Vertex, None] = {}
            for _ in range(count):
                message = queue.popleft()
                layout = self._layouts.get(message.tree)
                if layout is None:  # Its tree has been removed.
                    continue
                upward = type(message) is Pair or type(message) is Idle
                target = layout[message.vertex][1] if upward else message.vertex
                vertex = self._vertices[message.tree].get(target)
                if vertex is None:
                    outgoing.append((layout[target][0], message))
                elif vertex.from_below(message) if upward else vertex.from_above(message):  # type: ignore[arg-type]
                    told[vertex] = None
            for vertex in told:
                vertex.step()
        return outgoing

    def counts(self, tree: str, time_s: float) -> Counts:
        total = Counts(tree)
        for vertex in self._vertices[tree].values():
            total = total.plus(vertex.counts(time_s))
        return total
