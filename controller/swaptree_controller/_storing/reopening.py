"""Opens a state: checks that it belongs to the given scenario, and decides which network holds.

A state stores the scenario that it was made with, and the network that was last applied, if any.
Its trees and its faults make sense only on those, so they always win over what is given at a
restart. The given scenario is only checked, to catch a start with the wrong file.
"""

import logging
import secrets
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from sqlite3 import Connection
from typing import Any

from swaptree._directing.messages import Record, Stored
from swaptree._directing.world import NetworkState
from swaptree._errors import InputError
from swaptree._scenario.loading import load_quietly
from swaptree._scenario.scenario import Scenario
from swaptree_controller._storing import store
from swaptree_controller._storing.database import migrate

Document = Mapping[str, Any]

_NETWORK_KEYS = ("nodes", "links", "hardware", "limits", "qkd", "trees")
_log = logging.getLogger("swaptree.controller")


def _without_demand_ids(events: Iterable[Document]) -> list[dict[str, Any]]:
    """Blank the ids of the demands that events add, which depend on how many others there are."""
    return [{**event, "add_demand": {**event.get("add_demand", {}), "id": ""}} for event in events]


def _differences(stored: Document, given: Document) -> list[str]:
    """Return the sections in which two scenarios differ, apart from their demands."""
    sections = [key for key in _NETWORK_KEYS if stored.get(key) != given.get(key)]
    if _without_demand_ids(stored["events"]) != _without_demand_ids(given["events"]):
        sections.append("events")
    return sections


def _mostly_same_nodes(stored: Document, given: Document) -> bool:
    """Say whether more than half of the stored nodes' names are in the given scenario."""
    old = {node["name"] for node in stored["nodes"]}
    new = {node["name"] for node in given["nodes"]}
    return 2 * len(old & new) > len(old)


def _check_scenario(facts: Mapping[str, Any], scenario: Scenario, given: Document) -> None:
    """Refuse another scenario. The same files are accepted, even if they now read differently.

    A state of version 1 or 2 has no digest of the files, so there the names of the nodes decide.
    """
    stored = facts["scenario"]
    applied = facts.get("applied")
    other = _differences(stored, given)
    if not other:
        return
    if applied and set(_differences(applied, given)) <= {"events"}:  # Events are never applied.
        return
    if "inputs" in facts:
        same = facts["inputs"] == scenario._inputs.digest()
    else:
        same = any(_mostly_same_nodes(each, given) for each in (stored, applied) if each)
    if not same:
        raise InputError(
            f"it was made with other {other[0]} than {scenario.name} has; "
            "give the scenario that it was made with, or another --state file. "
            "`swaptree ctl apply` changes the network of a running controller"
        )
    cause = f"{scenario.name} now gives other {', '.join(other)}"
    advice = "`swaptree ctl apply` takes the new reading"
    _log.warning("the stored network holds", extra={"cause": cause, "advice": advice})


def opened(db: Connection, scenario: Scenario, seed: int | None) -> tuple[Stored, dict[str, Any]]:
    """Make or check a state, and return what the director starts from, and the other facts.

    This is one transaction, so a refused file is left as it was, even in its version.
    """
    migrate(db)
    given = store.as_stored(scenario)
    facts = store.read_facts(db) or _create(db, scenario, given, seed)
    _check_scenario(facts, scenario, given)
    stored = facts.pop("scenario")
    applied = facts.pop("applied", None)
    has_other_network = bool(_differences(stored, given))
    has_other_demands = stored["demands"] != given["demands"]
    if not has_other_network:
        store.write_facts(db, inputs=scenario._inputs.digest())

    # The stored demands matter here too, because events and fixed trees name them.
    if has_other_network or has_other_demands:
        scenario = replace(load_quietly(stored), name=scenario.name, options=scenario.options)
    if applied:
        _log.info("the network that was last applied holds")
        scenario = replace(
            load_quietly(applied),
            name=scenario.name,
            options=scenario.options,
            events=scenario.events,
        )
    if has_other_demands or seed not in (None, facts["seed"]):
        _log.warning("the stored demands and seed hold, not those given")
    return store.read_stored(db, scenario), facts


def _create(
    db: Connection, scenario: Scenario, document: Document, seed: int | None
) -> dict[str, Any]:
    """Fill a new state with its scenario and its first demands, and return its facts."""
    if seed is None:
        seed = secrets.randbelow(2**31)
    facts = {
        "scenario": document,
        "run": uuid.uuid4().hex,
        "seed": seed,
        "clock": (0, 0, 0),
        "connected": [],
    }
    store.write(db, Record(NetworkState(), added=list(scenario.demands), facts=facts))
    return facts
