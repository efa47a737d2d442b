"""Carries clients' changes to the director, so that each happens exactly once.

A request's id is stored in the same transaction as its change, so a later repeat is answered from
the database. A repeat that comes while the first call is still under way waits for it. New demands
get their ids here, which are reserved until the director has stored or refused them.
"""

import asyncio
import contextlib
import functools
import json
from collections.abc import AsyncIterator, Mapping
from dataclasses import replace
from typing import Any

import grpc

from swaptree._directing.messages import Applied, Asked, Request, View
from swaptree._directing.world import LinkKey
from swaptree._errors import InputError
from swaptree._model.records import Demand, Event, Link, link_key
from swaptree._model.tree import Tree
from swaptree._network.network import Network
from swaptree._plugins.registry import check_rounds
from swaptree._running.simulation import check_backend
from swaptree._scenario.loading import load_quietly
from swaptree._scenario.scenario import Scenario
from swaptree_controller._controller import Controller
from swaptree_controller._threads import off_loop
from swaptree_proto._serving import Refused

# The most unfinished demands. Every re-plan has to consider all of them.
MAX_DEMANDS = 1000
# The sections of a scenario that a client may apply.
_SECTIONS = ("version", "nodes", "links", "hardware", "limits", "qkd", "trees")
# The fields of a demand that matter to the fixed trees that serve it.
_OWNER_FIELDS = ("id", "source", "destination", "measure")


def _document(text: str) -> dict[str, Any]:
    """Parse an applied network, and refuse whatever could make the controller open a file.

    A scenario's `network`, and its `nodes` if that is a word, would name one.
    """
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"network_json: this is not JSON: {error}") from None
    if not isinstance(document, dict) or document.keys() - set(_SECTIONS):
        keys = ", ".join(_SECTIONS)
        raise InputError(f"network_json: must be an object with only the keys {keys}")
    if not isinstance(document.get("nodes", []), list):
        raise InputError("network_json: nodes: must be a list")
    return document


def _links(network: Network) -> dict[LinkKey, Link]:
    """Return the links with their ends in one order, so that two networks can be compared."""
    keyed = ((link_key(link.a, link.b), link) for link in network.links)
    return {key: replace(link, a=key[0], b=key[1]) for key, link in keyed}


def _differences(old: Mapping[Any, object], new: Mapping[Any, object], noun: str) -> list[str]:
    """Count the nodes or links that were added, removed and changed, in words."""
    counts = {
        "added": len(new.keys() - old.keys()),
        "removed": len(old.keys() - new.keys()),
        "changed": sum(old[key] != new[key] for key in old.keys() & new.keys()),
    }
    phrases = []
    for verb, count in counts.items():
        if count == 1:
            phrases.append(f"1 {noun} {verb}")
        elif count > 1:
            phrases.append(f"{count} {noun}s {verb}")
    return phrases


def _describe(old: Scenario, new: Scenario) -> str:
    """Return the reason for the re-plan that follows a new network."""
    parts = _differences(old.network.nodes, new.network.nodes, "node")
    parts += _differences(_links(old.network), _links(new.network), "link")
    if old.network.hardware != new.network.hardware:
        parts.append("other hardware")
    if old.network.limits != new.network.limits:
        parts.append("other limits")
    if old.trees != new.trees:
        parts.append("other fixed trees")
    return f"a network was applied ({', '.join(parts) or 'the same as before'})"


class ClientChanges:
    """The changes that are under way. A slow one, such as a deadline, holds up no other."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._ledger = controller.ledger
        # Ids are chosen one at a time, and networks are applied one at a time.
        self._choosing_id = asyncio.Lock()
        self._applying = asyncio.Lock()
        # For each request id that is under way, an event that is set when its call ends.
        self._under_way: dict[str, asyncio.Event] = {}
        # The ids of the demands that those calls are adding.
        self._reserved_ids: set[str] = set()

    async def happen(self, event: Event, request: Request) -> str:
        """Make an event happen. Return the id of the demand that it adds, if it adds one."""
        async with self._one_at_a_time(request) as own_ids:
            earlier_demand = await self._ledger.outcome_of(request)
            if earlier_demand is not None:
                return earlier_demand
            is_removal = event.kind == "remove_demand"
            if is_removal and not await self._ledger.find(event.demand_id or "", listed=True):
                raise Refused(grpc.StatusCode.NOT_FOUND, f"there is no demand {event.demand_id!r}")
            demand_id = ""
            if event.demand:
                demand = await self._with_id(event.demand, own_ids)
                demand_id = demand.id
                event = replace(event, demand=demand)
            refusal = await self._controller.submit(Asked(event, request))
            if refusal:
                raise Refused(grpc.StatusCode.FAILED_PRECONDITION, refusal)
            return demand_id

    async def apply(self, text: str, request: Request) -> None:
        """Replace the network by the one in this JSON. The slow steps run on threads."""
        document = await off_loop(lambda: _document(text))
        backend = self._controller.backend
        async with self._one_at_a_time(request) as own_ids, self._applying:
            if await self._ledger.outcome_of(request) is not None:
                return
            new = await off_loop(lambda: load_quietly(document))
            check_backend(new.network, backend)
            await off_loop(functools.partial(check_rounds, backend, new.trees))
            view = self._controller.view
            owners, added = await self._owners_of_fixed_trees(view, new, own_ids)
            if owners:  # Loading again makes the fixed trees name those demands.
                specs = [{name: getattr(each, name) for name in _OWNER_FIELDS} for each in owners]
                new = await off_loop(lambda: load_quietly({**document, "demands": specs}))
            reason = await off_loop(lambda: _describe(view.world.scenario, new))
            await self._controller.submit(Applied(new, added, reason, request))

    async def _owners_of_fixed_trees(
        self, view: View, new: Scenario, own_ids: set[str]
    ) -> tuple[list[Demand], list[Demand]]:
        """Return the demands that a new network's fixed trees serve, and those that are new.

        Loading made up a demand for each two ends that have a fixed tree. The controller's oldest
        demand between those ends takes its place, if there is one.
        """
        live = {_ends(each.demand): each.demand for each in reversed([*view.progress.values()])}
        earlier_ids = {_ends(tree): tree.demand for tree in view.world.scenario.trees}
        owners = []
        added = []
        for made_up in new.demands:
            ends = _ends(made_up)
            if ends in live:
                owners.append(live[ends])
            elif ends in earlier_ids:  # It has finished or been removed, and must not come back.
                owners.append(replace(made_up, id=earlier_ids[ends]))
            else:
                demand = await self._with_id(replace(made_up, id=""), own_ids)
                owners.append(demand)
                added.append(demand)
        return owners, added

    @contextlib.asynccontextmanager
    async def _one_at_a_time(self, request: Request) -> AsyncIterator[set[str]]:
        """Wait for any call with the same request id. Yield a set for the ids this reserves."""
        while request.id and request.id in self._under_way:
            await self._under_way[request.id].wait()
        ended = asyncio.Event()
        self._under_way[request.id] = ended
        own_ids: set[str] = set()
        try:
            yield own_ids
        finally:
            self._under_way.pop(request.id, None)
            self._reserved_ids -= own_ids
            ended.set()

    async def _with_id(self, demand: Demand, own_ids: set[str]) -> Demand:
        """Check a new demand's id or choose one, and reserve it. No id is ever used twice."""
        async with self._choosing_id:
            view = self._controller.view
            if len(self._reserved_ids | view.progress.keys()) >= MAX_DEMANDS:
                words = f"there are already {MAX_DEMANDS} unfinished demands, which is the limit"
                raise Refused(grpc.StatusCode.RESOURCE_EXHAUSTED, words)
            scripted = {event.demand.id for event in view.world.scenario.events if event.demand}
            taken = self._reserved_ids | scripted
            if not demand.id:
                demand = replace(demand, id=await self._ledger.free_id(taken))
            elif demand.id in taken or await self._ledger.find(demand.id):
                raise Refused(grpc.StatusCode.ALREADY_EXISTS, f"the id {demand.id!r} has been used")
            own_ids.add(demand.id)
            self._reserved_ids.add(demand.id)
            return demand


def _ends(each: Demand | Tree) -> frozenset[str]:
    return frozenset((each.source, each.destination))
