"""Opening a state: whether it belongs to the scenario that was given, and which network holds."""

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

_NETWORK_KEYS = ("nodes", "links", "hardware", "limits", "trees")
_log = logging.getLogger("swaptree.controller")


def _unnamed(events: Iterable[Document]) -> list[dict[str, Any]]:
    """The ids of the demands that events add depend on how many others a scenario has."""
    return [{**event, "add_demand": {**event.get("add_demand", {}), "id": ""}} for event in events]


def _differences(stored: Document, given: Document) -> list[str]:
    """The sections in which they differ, apart from demands."""
    other = [key for key in _NETWORK_KEYS if stored.get(key) != given.get(key)]
    return other + ["events"] * (_unnamed(stored["events"]) != _unnamed(given["events"]))


def _mostly_same_nodes(stored: Document, given: Document) -> bool:
    old, new = ({node["name"] for node in document["nodes"]} for document in (stored, given))
    return 2 * len(old & new) > len(old)


def _check(facts: Mapping[str, Any], scenario: Scenario, given: Document) -> None:
    """Refuse another scenario. The same files are accepted, also if they now read differently.

    The first two releases kept no digest of the files, so there the names of the nodes decide.
    """
    stored, applied = facts["scenario"], facts.get("applied")
    other = _differences(stored, given)
    if not other or (applied and not {*_differences(applied, given)} - {"events"}):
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
    """What it holds, and its other facts. As one transaction, a refusal changes nothing."""
    migrate(db)
    document, own = store.as_stored(scenario), {"name": scenario.name, "options": scenario.options}
    if not (facts := store.read_facts(db)):
        seed = secrets.randbelow(2**31) if seed is None else seed
        facts = {"scenario": document, "run": uuid.uuid4().hex, "seed": seed}
        facts |= {"clock": (0, 0, 0), "connected": []}
        store.write(db, Record(NetworkState(), added=list(scenario.demands), facts=facts))
    _check(facts, scenario, document)
    stored, applied = facts.pop("scenario"), facts.pop("applied", None)
    if not (other := _differences(stored, document)):
        store.write_facts(db, inputs=scenario._inputs.digest())
    if other or stored["demands"] != document["demands"]:  # Events and trees name demands.
        scenario = replace(load_quietly(stored), **own)  # type: ignore[arg-type]
    if applied:
        _log.info("the network that was last applied holds")
        scenario = replace(load_quietly(applied), events=scenario.events, **own)  # type: ignore[arg-type]
    if stored["demands"] != document["demands"] or seed not in (None, facts["seed"]):
        _log.warning("the stored demands and seed hold, not those given")
    return store.read_stored(db, scenario), facts
