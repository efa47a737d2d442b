"""Gathers what the dashboard shows, as plain data. Only `page.js` reads it, so it may change."""

import asyncio
import json
import uuid
from collections.abc import Callable
from sqlite3 import Connection
from typing import Any, NamedTuple

from swaptree._directing.messages import View
from swaptree._directing.policy import links_of
from swaptree._directing.progress import Progress
from swaptree._directing.world import LinkKey, World
from swaptree._figures.positions import along, fibres_of, positions
from swaptree._network.network import Network
from swaptree._protocols.messages import LinkCount
from swaptree._scenario.scenario import Scenario
from swaptree_controller._agents.fleet import Fleet
from swaptree_controller._clients.views import demands_now, predictions
from swaptree_controller._history import Bin, History
from swaptree_controller._storing import store
from swaptree_controller._storing.ledger import Ledger
from swaptree_controller._threads import off_loop
from swaptree_proto.v1 import controller_pb2

# How often the predictions and the links' counts are sampled.
_TICK_S = 0.25
_FADING = 1 - _TICK_S / 20  # A link is measured over about the last 20 s.
# The page shows at most this many unfinished demands, finished demands and events.
_MAX_DEMANDS = 60
_MAX_FINISHED = 8
_MAX_EVENTS = 30
# A bin is shown only when it ended this share of a bin ago, so that its last pairs are in.
_FILLING_SHARE = 0.3


class _Map(NamedTuple):
    """A network's drawing as JSON, with an id by which a browser notices that it has changed."""

    scenario: Scenario
    id: str
    json: bytes


def _drawing(scenario: Scenario) -> dict[str, Any]:
    """Return the place of each node, with the passive ones, and the ends of each fibre."""
    network, _ = fibres_of(scenario)
    points = positions(network).points
    return {
        "nodes": [(name, points[name].real, points[name].imag) for name in network.nodes],
        "links": [(link.a, link.b) for link in network.links],
    }


class Watcher:
    """Watches a controller. `view` returns the director's latest view."""

    def __init__(
        self, view: Callable[[], View], ledger: Ledger, fleet: Fleet, history: History
    ) -> None:
        self._view = view
        self._ledger = ledger
        self._fleet = fleet
        self._history = history
        # The totals at the last tick, by a tree's id and a link's place on its path.
        self._last_counts: dict[tuple[str, int], LinkCount] = {}
        # The recent attempts and pairs on each link that is in use. Older ones fade away.
        self._recent: dict[LinkKey, tuple[float, float]] = {}
        # The drawing of the present network, once a browser has asked for it.
        self._map: _Map | None = None
        # The newest events, newest first, and the demands that finished last. Both were read when
        # the event with the number `_last_event` was the newest.
        self._events: list[dict[str, Any]] = []
        self._finished: list[Progress] = []
        self._last_event = 0

    async def run(self) -> None:
        """Sample the predictions and the links until cancelled, whether or not anyone looks."""
        while True:
            self._history.expect(self._ledger.now().model_s, predictions(self._view()))
            self._measure_links()
            await asyncio.sleep(_TICK_S)

    def _measure_links(self) -> None:
        """Fade each link's recent counts, and add what its trees have done since the last tick."""
        counts_now = {}
        recent: dict[LinkKey, tuple[float, float]] = {}
        for tree, counts in self._fleet.counts().items():
            links = links_of(self._fleet.installations[tree].tree)
            for count in counts.links:
                if not 0 <= count.link < len(links):
                    continue
                link = links[count.link]
                if link not in recent:
                    attempts, pairs = self._recent.get(link, (0, 0))
                    recent[link] = (attempts * _FADING, pairs * _FADING)
                before = self._last_counts.get((tree, count.link), LinkCount(count.link, 0, 0))
                attempts, pairs = recent[link]
                attempts += count.attempts - before.attempts
                recent[link] = (attempts, pairs + count.pairs - before.pairs)
                counts_now[tree, count.link] = count
        self._last_counts = counts_now
        self._recent = recent

    async def _current_map(self) -> _Map:
        """Return the network's drawing, and make it anew if another network has been applied."""
        scenario = self._view().world.scenario
        if self._map is None or self._map.scenario is not scenario:
            map_id = uuid.uuid4().hex
            text = await off_loop(lambda: json.dumps({"map": map_id, **_drawing(scenario)}))
            self._map = _Map(scenario, map_id, text.encode())
        return self._map

    async def network(self) -> bytes:
        """Return the network's drawing as JSON."""
        return (await self._current_map()).json

    def _read_events(self, db: Connection, last: int) -> None:
        """Read the events up to the number `last`, and the demands that have finished."""
        for event in store.read_events(db, max(self._last_event, last - _MAX_EVENTS), last):
            summary = {
                "time_s": event.time_s,
                "reason": event.reason,
                "stopped": len(event.removed),
                "started": len(event.added),
            }
            self._events = [summary, *self._events[: _MAX_EVENTS - 1]]
        self._finished = list(store.read_finished(db, _MAX_FINISHED).values())
        self._last_event = last

    async def state(self) -> dict[str, Any]:
        """Return a snapshot of all that the page shows, apart from the drawing."""
        last_event = self._ledger.last_event
        if last_event != self._last_event:
            await self._ledger.database.run(lambda db: self._read_events(db, last_event))
        current_map = await self._current_map()

        view = self._view()
        now_s = self._ledger.now().model_s
        lag_s = self._fleet.lag_s()
        network = view.world.network
        trees = [view.installations[name].tree for name in view.starts]
        _, spliced = fibres_of(view.world.scenario)
        first_unfinished = int((now_s - lag_s) / self._history.bin_s - _FILLING_SHARE)
        bins = [each for n, each in sorted(self._history.bins.items()) if n < first_unfinished]
        served = {tree.demand for tree in trees}
        live = sorted(view.progress.values(), key=lambda each: each.demand.id not in served)
        shown = [*live[:_MAX_DEMANDS], *self._finished]
        messages = demands_now(view, shown)
        return {
            "map": current_map.id,
            "time_s": now_s,
            "lag_s": lag_s,
            "pairs": self._ledger.last_delivery,
            "algorithm": view.planner.entry.name,
            "bin_s": self._history.bin_s,
            "live": len(live),
            "hidden": max(len(live) - _MAX_DEMANDS, 0),
            "demands": [_demand(*each, bins) for each in zip(shown, messages, strict=True)],
            "trees": [
                {"demand": tree.demand, "path": along(spliced, tree.path), "rate_hz": tree.rate_hz}
                for tree in trees
            ],
            "nodes": _nodes(view.world, network.after(trees)),
            "links": self._measured_links(network),
            "failed_links": sorted(view.world.state.situation.failed_links),
            "events": self._events,
        }

    def _measured_links(self, network: Network) -> list[dict[str, Any]]:
        """Return each working link's recent counts, beside the success that was planned with."""
        rows = []
        for (a, b), (attempts, pairs) in self._recent.items():
            if a in network.nodes and b in network.neighbours(a):
                planned = network.neighbours(a)[b].success
                rows.append(
                    {"ends": (a, b), "planned": planned, "attempts": attempts, "pairs": pairs}
                )
        return rows


def _demand(
    progress: Progress, message: controller_pb2.Demand, bins: list[dict[str, Bin]]
) -> dict[str, Any]:
    """Return one demand's state, with the series for its charts."""
    fields = ("id", "source", "destination", "state", "pairs", "wanted_pairs", "reason")
    return {
        **{name: getattr(message, name) for name in fields},
        "key_hz": message.secret_key_rate_hz,
        "due_s": progress.due_s,
        "done_s": progress.done_s,
        "bins": [_rounded(by_demand.get(message.id) or Bin()) for by_demand in bins],
    }


def _rounded(each: Bin) -> tuple[float, ...]:
    """Return a bin's four numbers, with few enough digits to keep the JSON small."""
    return (
        each.pairs,
        round(each.fidelity_sum, 4),
        round(each.predicted_pairs, 5),
        round(each.predicted_fidelity_sum, 5),
    )


def _nodes(world: World, left: Network) -> list[tuple[Any, ...]]:
    """Return each node's name, its trouble, its share of attempts in use, and its memories.

    The memories are those in use, and then all. Of several troubles, the last one below counts.
    """
    network = world.network
    troubles = dict.fromkeys(world.missing, "unreachable")
    troubles |= dict.fromkeys(network.nodes.keys() - {*(world.attached or ())}, "no agent")
    troubles |= dict.fromkeys(world.state.situation.failed_nodes, "failed")
    rows: list[tuple[Any, ...]] = [
        (n, "", 0.0, 0, 0) for n in sorted(world.scenario._layout.passive)
    ]
    for name in network.nodes:
        attempts_hz = network.attempt_rate_hz(name)
        memories = network.memories(name)
        load = 1 - left.attempt_rate_hz(name) / attempts_hz if attempts_hz else 0.0
        used = memories - left.memories(name)
        rows.append((name, troubles.get(name, ""), round(load, 3), used, memories))
    return rows
