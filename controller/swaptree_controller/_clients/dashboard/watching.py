"""What the dashboard shows, as plain data. Only `page.js` reads it, so it may change."""

import asyncio
import json
import uuid
from collections.abc import Callable
from sqlite3 import Connection
from typing import Any

from swaptree._directing.messages import View
from swaptree._directing.policy import links_of
from swaptree._directing.progress import Progress
from swaptree._directing.world import LinkKey, World
from swaptree._figures.positions import along, fibres_of, positions
from swaptree._network.network import Network
from swaptree._protocols.messages import LinkCount
from swaptree._scenario.scenario import Scenario
from swaptree_controller._agents.fleet import Fleet
from swaptree_controller._clients.history import Bin, History
from swaptree_controller._clients.views import demands_now, predictions
from swaptree_controller._storing import store
from swaptree_controller._storing.ledger import Ledger
from swaptree_controller._threads import off_loop
from swaptree_proto.v1 import controller_pb2

_TICK_S = 0.25
_FADING = 1 - _TICK_S / 20  # A link is measured over about the last 20 s.
_DEMANDS, _FINISHED, _EVENTS = 60, 8, 30


def _drawn(scenario: Scenario) -> dict[str, Any]:
    network, _ = fibres_of(scenario)
    points = positions(network).points
    return {
        "nodes": [(name, points[name].real, points[name].imag) for name in network.nodes],
        "links": [(link.a, link.b) for link in network.links],
    }


class Watcher:
    def __init__(
        self, view: Callable[[], View], ledger: Ledger, fleet: Fleet, history: History
    ) -> None:
        self._view, self._ledger, self._fleet, self._history = view, ledger, fleet, history
        self._seen: dict[tuple[str, int], LinkCount] = {}
        self._links: dict[LinkKey, tuple[float, float]] = {}  # Attempts and pairs, fading.
        self._map: tuple[Scenario, str, bytes] | None = None
        self._events: list[dict[str, Any]] = []
        self._finished: list[Progress] = []
        self._last_event = 0

    async def run(self) -> None:
        while True:
            self._history.expect(self._ledger.now().model_s, predictions(self._view()))
            self._measure()
            await asyncio.sleep(_TICK_S)

    def _measure(self) -> None:
        fleet, seen, links = self._fleet, {}, dict[LinkKey, tuple[float, float]]()
        for name, counts in fleet.counts().items():
            keys = links_of(fleet.installations[name].tree)
            for count in (count for count in counts.links if 0 <= count.link < len(keys)):
                before = self._seen.get((name, count.link), LinkCount(count.link, 0, 0))
                seen[name, count.link], key = count, keys[count.link]
                attempts, pairs = links.get(key) or (
                    x * _FADING for x in self._links.get(key, (0, 0))
                )
                attempts += count.attempts - before.attempts
                links[key] = (attempts, pairs + count.pairs - before.pairs)
        self._seen, self._links = seen, links

    async def _mapped(self) -> tuple[Scenario, str, bytes]:
        scenario = self._view().world.scenario
        if self._map is None or self._map[0] is not scenario:
            name = uuid.uuid4().hex
            text = await off_loop(lambda: json.dumps({"map": name, **_drawn(scenario)}))
            self._map = scenario, name, text.encode()
        return self._map

    async def network(self) -> bytes:
        return (await self._mapped())[2]

    def _read(self, db: Connection, last: int) -> None:
        for event in store.read_events(db, max(self._last_event, last - _EVENTS), last):
            own = {"time_s": event.time_s, "reason": event.reason}
            own |= {"stopped": len(event.removed), "started": len(event.added)}
            self._events = [own, *self._events[: _EVENTS - 1]]
        self._finished = list(store.read_finished(db, _FINISHED).values())
        self._last_event = last

    async def state(self) -> dict[str, Any]:
        ledger = self._ledger
        if (last := ledger.last_event) != self._last_event:
            await ledger.database.run(lambda db: self._read(db, last))
        _, name, _ = await self._mapped()
        view, now_s = self._view(), ledger.now().model_s
        trees, (_, spliced) = (
            [view.installations[tree].tree for tree in view.starts],
            fibres_of(view.world.scenario),
        )
        network, lag_s, history = view.world.network, self._fleet.lag_s(), self._history
        whole = int((now_s - lag_s) / history.bin_s - 0.3)  # Later bins are still filling.
        bins = [own for number, own in sorted(history.bins.items()) if number < whole]
        served = {tree.demand for tree in trees}
        live = sorted(view.progress.values(), key=lambda each: each.demand.id not in served)
        shown = [*live[:_DEMANDS], *self._finished]
        return {
            "map": name,
            "time_s": now_s,
            "lag_s": lag_s,
            "pairs": ledger.last_delivery,
            "algorithm": view.planner.entry.name,
            "bin_s": history.bin_s,
            "live": len(live),
            "hidden": max(len(live) - _DEMANDS, 0),
            "demands": [
                _demand(*each, bins) for each in zip(shown, demands_now(view, shown), strict=True)
            ],
            "trees": [
                {"demand": t.demand, "path": along(spliced, t.path), "rate_hz": t.rate_hz}
                for t in trees
            ],
            "nodes": _nodes(view.world, network.after(trees)),
            "links": [
                {"ends": key, "planned": link.success, "attempts": attempts, "pairs": pairs}
                for key, (attempts, pairs) in self._links.items()
                if key[0] in network.nodes and (link := network.neighbours(key[0]).get(key[1]))
            ],
            "failed_links": sorted(view.world.state.situation.failed_links),
            "events": self._events,
        }


def _demand(
    progress: Progress, view: controller_pb2.Demand, bins: list[dict[str, Bin]]
) -> dict[str, Any]:
    names = ("id", "source", "destination", "state", "pairs", "wanted_pairs", "reason")
    own = (each.get(view.id) or Bin() for each in bins)
    return {
        **{name: getattr(view, name) for name in names},
        "key_hz": view.secret_key_rate_hz,
        "due_s": progress.due_s,
        "done_s": progress.done_s,
        "bins": [
            (b.pairs, round(b.fidelity, 4), round(b.due, 5), round(b.due_fidelity, 5)) for b in own
        ],
    }


def _nodes(world: World, left: Network) -> list[tuple[Any, ...]]:
    """Each with its trouble, its share of attempts in use, and its used and own memories."""
    network, troubles = world.network, dict.fromkeys(world.missing, "unreachable")
    troubles |= dict.fromkeys(network.nodes.keys() - {*(world.attached or ())}, "no agent")
    troubles |= dict.fromkeys(world.state.situation.failed_nodes, "failed")
    rows: list[tuple[Any, ...]] = [
        (n, "", 0.0, 0, 0) for n in sorted(world.scenario._layout.passive)
    ]
    for name in network.nodes:
        attempts_hz, memories = network.attempt_rate_hz(name), network.memories(name)
        load = 1 - left.attempt_rate_hz(name) / attempts_hz if attempts_hz else 0.0
        used = memories - left.memories(name)
        rows.append((name, troubles.get(name, ""), round(load, 3), used, memories))
    return rows
