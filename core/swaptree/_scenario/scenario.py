"""A checked scenario, and how it is built from a layout."""

import copy
import dataclasses
import hashlib
import itertools
import re
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from swaptree._errors import InputError, unknown
from swaptree._model.frozen import Frozen
from swaptree._model.records import Demand, Event, Limits, link_key
from swaptree._model.showing import Shown, Table, attributes
from swaptree._model.tree import Tree
from swaptree._network.network import Network
from swaptree._notes import Note, reworded
from swaptree._reading.wording import counted, listed
from swaptree._scenario import schema, warnings
from swaptree._scenario.fixed_trees import ends_of, fixed_trees
from swaptree._scenario.hardware import Spec
from swaptree._scenario.layout import Layout

_ACTIONS = (
    *("fail_link", "restore_link", "degrade_link", "fail_node", "restore_node"),
    *("set_capacity", "add_demand", "remove_demand"),
)


class Inputs(NamedTuple):
    """What a scenario was made from: the files that were read, and whatever was typed."""

    files: tuple[Path, ...]
    typed: str

    def digest(self) -> str:
        """The same while nobody edits them, whatever a later reader makes of them."""
        files = (
            hashlib.sha256(path.read_bytes()).hexdigest() for path in self.files if path.is_file()
        )
        return hashlib.sha256(repr((self.typed, *files)).encode()).hexdigest()


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Scenario(Shown):
    """A network, what is asked of it, and what happens to it. `load` makes one.

    `notes` says what was left out or changed in reading it. `trees` are those that it fixes.
    """

    name: str
    network: Network
    demands: tuple[Demand, ...]
    events: tuple[Event, ...]
    options: Mapping[str, Mapping[str, Any]]
    notes: tuple[str, ...]
    _document: Spec = field(repr=False)
    _inputs: Inputs = field(repr=False)
    _layout: Layout = field(repr=False)
    trees: tuple[Tree, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The same scenario with inline nodes and links, which needs no other file."""
        return copy.deepcopy(self._document)

    def _summary(self) -> str:
        sizes = map(len, (self.network.nodes, self.network.links, self.demands, self.events))
        return f"{self.name!r}: " + ", ".join(
            map(counted, sizes, ("node", "link", "demand", "event"))
        )

    def _tables(self) -> Iterator[Table]:
        yield attributes(self.demands, "id source destination min_fidelity max_rate_hz weight")
        yield attributes(self.network.links, "a b length_km success link_fidelity")
        yield ["notes"], zip(self.notes)


def build(name: str, layout: Layout, spec: Mapping[str, Any], inputs: Inputs) -> Scenario:
    shared, limits = layout.hardware, schema.LIMITS | spec.get("limits", {})
    _check_passive(layout, spec)
    active = layout.spliced()
    network = active.network(Limits(**limits))
    asked = {f"demands[{i}]": demand for i, demand in enumerate(spec.get("demands", ()))}
    designs, wanted = spec.get("trees", []), set(map(ends_of, asked.values()))
    for index, design in enumerate(designs):
        for node in design["path"]:
            known_node(network, node, f"trees[{index}].path")
        if ends_of(design) not in wanted:
            wanted.add(ends_of(design))
            asked[f"trees[{index}]"] = {
                "source": design["path"][0],
                "destination": design["path"][-1],
            }
    script = sorted(enumerate(spec.get("events", ())), key=lambda item: item[1]["at_s"])
    added = {f"events[{i}].add_demand": e["add_demand"] for i, e in script if "add_demand" in e}
    _name_demands(asked | added)
    demands = tuple(checked_demand(network, demand, where) for where, demand in asked.items())
    live = {demand.id: demand for demand in demands}
    events = tuple(_event(network, layout, live, event, f"events[{i}]") for i, event in script)
    options = spec.get("options", {})
    document = {
        "version": schema.VERSION,
        "hardware": shared,
        "limits": limits,
        "nodes": list(layout.nodes.values()),
        "links": list(layout.links.values()),
        "demands": list(asked.values()),
        "events": [event for _, event in script],
        "options": options,
        **({"trees": designs} if designs else {}),
    }
    trees = fixed_trees(network, designs, demands)
    layout.notes += warnings.notes(active, network, designs)
    frozen = Frozen({key: Frozen(value) for key, value in options.items()})
    # A note may quote a file's own words, which must not reach a terminal as control codes.
    notes = tuple(
        reworded(note, re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", note)[:2000]) for note in layout.notes
    )
    return Scenario(name, network, demands, events, frozen, notes, document, inputs, layout, trees)


def _check_passive(layout: Layout, spec: Mapping[str, Any]) -> None:
    passive, named = layout.passive, dict[str, Sequence[Any]]()
    for section in ("demands", "trees", "events") if passive else ():
        for index, entry in enumerate(spec.get(section, ())):
            own = entry.get("add_demand") or entry.get("set_capacity") or entry
            values = (
                v
                for k, v in own.items()
                if k in ("source", "destination", "path") or k.endswith(("node", "link"))
            )
            named[f"{section}[{index}]"] = [
                n for v in values for n in (v if isinstance(v, list) else [v])
            ]
    for where, names in named.items():
        if found := sorted(passive.intersection(names)):
            raise InputError(
                f"{where}: {found[0]!r} is passive, so light only passes through it; name the "
                "nodes on either side, or set its passive to false"
            )
    measured = (k for k in layout.links.values() if k.get("success") and {k["a"], k["b"]} & passive)
    if ignored := [f"{k['a']} - {k['b']}" for k in measured if "length_km" in k or "loss_db" in k]:
        layout.notes.append(
            Note(
                f"a spliced link goes by its fibres' loss, not by their success: {listed(ignored)}",
                "splicing",
            )
        )
    blind = (k for k in layout.links.values() if "length_km" not in k and "loss_db" not in k)
    if lost := [f"{k['a']} - {k['b']}" for k in blind if {k["a"], k["b"]} & passive]:
        layout.notes.append(
            Note(
                "left out links to passive nodes that have no length_km or loss_db: "
                f"{listed(lost)}",
                "splicing",
            )
        )


def free_demand_id(taken: Container[str], start: int = 1) -> str:
    return next(f"d{n}" for n in itertools.count(start) if f"d{n}" not in taken)


def _name_demands(demands: Mapping[str, Spec]) -> None:
    taken = set()
    for where, demand in demands.items():
        if demand.get("id") in taken:
            raise InputError(f"{where}.id: {demand['id']!r} is used twice")
        if "id" in demand:
            taken.add(demand["id"])
    for number, demand in enumerate(demands.values(), 1):
        if "id" not in demand:
            demand["id"] = free_demand_id(taken, number)
            taken.add(demand["id"])


def known_node(network: Network, name: str, where: str) -> str:
    if name not in network.nodes:
        raise InputError(f"{where}: {unknown('node', name, network.nodes)}")
    return name


def known_link(network: Network, a: str, b: str, where: str) -> tuple[str, str]:
    neighbours = network.neighbours(known_node(network, a, where))
    if known_node(network, b, where) not in neighbours:
        raise InputError(f"{where}: {a!r} has {unknown('neighbour', b, neighbours)}")
    return link_key(a, b)


def checked_demand(network: Network, spec: Mapping[str, Any], where: str) -> Demand:
    for end in ("source", "destination"):
        known_node(network, spec[end], f"{where}.{end}")
    if spec["source"] == spec["destination"]:
        raise InputError(f"{where}.destination: must differ from the source, {spec['source']!r}")
    if "deadline_s" in spec and "pairs" not in spec:
        raise InputError(f"{where}.deadline_s: needs pairs, the number that is due by then")
    return Demand(**spec)


def _event(
    network: Network, layout: Layout, live: dict[str, Demand], spec: Spec, where: str
) -> Event:
    """`live` holds the demands at that time, and is kept up to date."""
    kinds = [kind for kind in _ACTIONS if kind in spec]
    if len(kinds) != 1:
        raise InputError(f"{where}: needs exactly one of {', '.join(_ACTIONS)}")
    kind = kinds[0]
    extras: Spec = {key: spec[key] for key in ("factor", "success") if key in spec}
    if len(extras) > (kind == "degrade_link"):
        raise InputError(f"{where}: only degrade_link takes a factor or a success, and not both")
    event, value, where = Event(spec["at_s"], kind), spec[kind], f"{where}.{kind}"
    changes: Spec
    if kind.endswith("_link"):
        a, b = value
        ends = layout.first_spans.get(link_key(a, b)) or known_link(network, a, b, where)
        spec[kind] = list(ends)
        changes = {"nodes": ends, **(extras or ({"factor": 1 / 3} if "degrade" in kind else {}))}
    elif kind.endswith("_node"):
        changes = {"nodes": (known_node(network, value, where),)}
    elif kind == "set_capacity":
        changes = {key: value.get(key) for key in ("attempt_rate_hz", "memories")}
        changes["nodes"] = (known_node(network, value["node"], f"{where}.node"),)
    elif kind == "add_demand":
        live[value["id"]] = checked_demand(network, value, where)
        changes = {"demand": live[value["id"]]}
    else:
        if isinstance(value, list):
            same = (d.id for d in live.values() if {d.source, d.destination} == set(value))
            value = next(same, " to ".join(value))
        if value not in live:
            raise InputError(f"{where}: at that time there is an {unknown('demand', value, live)}")
        changes = {"demand_id": live.pop(value).id}
    return dataclasses.replace(event, **changes)
