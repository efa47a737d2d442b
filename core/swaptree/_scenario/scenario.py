"""The `Scenario` record, and how it is built from a layout, with checked demands and events."""

import copy
import hashlib
import itertools
import re
from collections.abc import Container, Iterator, Mapping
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
from swaptree._scenario import schema, uncertain, warnings
from swaptree._scenario.fixed_trees import ends_of, fixed_trees
from swaptree._scenario.hardware import Spec
from swaptree._scenario.layout import Layout

# What an event can do. Each event has exactly one of these keys.
_ACTIONS = (
    "fail_link",
    "restore_link",
    "degrade_link",
    "fail_node",
    "restore_node",
    "set_capacity",
    "add_demand",
    "remove_demand",
)
# What `degrade_link` multiplies a link's success by, unless the event says otherwise.
_DEFAULT_DEGRADATION = 1 / 3
# A note may quote a file, so it is cut to a length that a terminal can still show.
_MAX_NOTE_LENGTH = 2000


class Inputs(NamedTuple):
    """What a scenario was made from.

    Attributes:
        files: The files that were read.
        typed: What the user gave beside those files, such as overrides, as text.
    """

    files: tuple[Path, ...]
    typed: str

    def digest(self) -> str:
        """Return a hash that changes only if the user changes the inputs.

        It hashes the files' bytes, so it stays the same if a later release reads them differently.
        """
        files = (
            hashlib.sha256(path.read_bytes()).hexdigest() for path in self.files if path.is_file()
        )
        return hashlib.sha256(repr((self.typed, *files)).encode()).hexdigest()


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Scenario(Shown):
    """A network, the demands on it and the events that happen to it.

    Make one with `load`. It is immutable; to change a value, load it again with `overrides`.

    Attributes:
        name: The path or the topohub name that it was loaded from, or else `"scenario"`.
        network: The nodes and links, with all their capacity free. Repeaters are inserted, and
            links replace the routes through passive nodes.
        demands: The requests for entangled pairs that exist from the start.
        events: The scripted failures, repairs and changes of demand, in order of time.
        options: The options that the scenario sets for each algorithm, by the algorithm's name.
        notes: What was guessed, changed or left out while reading, and warnings about parameters
            that may not do what the user expects.
        trees: The trees that the user designed. They are installed before any algorithm runs.

    Examples:
        >>> import swaptree
        >>> scenario = swaptree.load({
        ...     "links": [{"a": "Delft", "b": "Leiden", "length_km": 25}],
        ...     "demands": [{"source": "Delft", "destination": "Leiden"}],
        ... })
        >>> [demand.id for demand in scenario.demands]
        ['d1']
        >>> scenario.to_dict()["links"]
        [{'a': 'Delft', 'b': 'Leiden', 'length_km': 25.0}]
    """

    name: str
    network: Network
    demands: tuple[Demand, ...]
    events: tuple[Event, ...]
    options: Mapping[str, Mapping[str, Any]]
    notes: tuple[str, ...]
    _document: Spec = field(repr=False)  # What `to_dict` returns.
    _inputs: Inputs = field(repr=False)
    _layout: Layout = field(repr=False)
    trees: tuple[Tree, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the scenario as a dictionary that needs no other file.

        Returns:
            A new dictionary with every node and link listed inline. It can be saved as JSON, and
            `load` makes the same scenario from it.
        """
        return copy.deepcopy(self._document)

    def _summary(self) -> str:
        sizes = (
            counted(len(self.network.nodes), "node"),
            counted(len(self.network.links), "link"),
            counted(len(self.demands), "demand"),
            counted(len(self.events), "event"),
        )
        return f"{self.name!r}: {', '.join(sizes)}"

    def _tables(self) -> Iterator[Table]:
        yield attributes(self.demands, "id source destination min_fidelity max_rate_hz weight")
        yield attributes(self.network.links, "a b length_km success link_fidelity")
        yield ["notes"], zip(self.notes)


def build(name: str, layout: Layout, spec: Mapping[str, Any], inputs: Inputs) -> Scenario:
    """Make a scenario from its layout and its validated document.

    This checks what the schema cannot: that the demands, trees and events fit the network.
    """
    limits = schema.LIMITS | spec.get("limits", {})
    _check_passive_nodes_are_not_named(layout, spec)
    layout.notes += _notes_on_splicing(layout)
    spliced = layout.spliced()
    network = spliced.network(Limits(**limits))

    demand_specs = _initial_demands(network, spec)
    script = sorted(enumerate(spec.get("events", ())), key=lambda item: item[1]["at_s"])
    later_demand_specs = {}
    for index, event in script:
        if "add_demand" in event:
            later_demand_specs[f"events[{index}].add_demand"] = event["add_demand"]
    _assign_demand_ids(demand_specs | later_demand_specs)
    demands = tuple(checked_demand(network, each, where) for where, each in demand_specs.items())

    live_demands = {demand.id: demand for demand in demands}
    events = []
    for index, event in script:
        events.append(_checked_event(network, layout, live_demands, event, f"events[{index}]"))

    tree_specs = spec.get("trees", [])
    trees = fixed_trees(network, tree_specs, demands)
    layout.notes += warnings.notes(spliced, network, tree_specs)

    options = spec.get("options", {})
    document = {
        "version": schema.VERSION,
        "hardware": uncertain.written_hardware(layout),
        "limits": limits,
        "nodes": list(layout.nodes.values()),
        "links": list(layout.links.values()),
        "demands": list(demand_specs.values()),
        "events": [event for _, event in script],
        "options": options,
    }
    if tree_specs:
        document["trees"] = tree_specs
    if spec.get("qkd"):
        document["qkd"] = spec["qkd"]
    return Scenario(
        name=name,
        network=network,
        demands=demands,
        events=tuple(events),
        options=Frozen({algorithm: Frozen(values) for algorithm, values in options.items()}),
        notes=tuple(_printable(note) for note in layout.notes),
        _document=document,
        _inputs=inputs,
        _layout=layout,
        trees=trees,
    )


def _printable(note: str) -> Note:
    """Remove control codes from a note. It may quote a file, and will be shown on a terminal."""
    return reworded(note, re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", note)[:_MAX_NOTE_LENGTH])


def _initial_demands(network: Network, spec: Mapping[str, Any]) -> dict[str, Spec]:
    """Return the demands that exist from the start, each by its place in the document.

    A tree that the user designed gets a demand of its own if none joins its ends.
    """
    demands = {f"demands[{i}]": demand for i, demand in enumerate(spec.get("demands", ()))}
    joined = {ends_of(demand) for demand in demands.values()}
    for index, tree in enumerate(spec.get("trees", ())):
        path = tree["path"]
        for node in path:
            known_node(network, node, f"trees[{index}].path")
        if ends_of(tree) not in joined:
            joined.add(ends_of(tree))
            demands[f"trees[{index}]"] = {"source": path[0], "destination": path[-1]}
    return demands


def _check_passive_nodes_are_not_named(layout: Layout, spec: Mapping[str, Any]) -> None:
    """Refuse a demand, a tree or an event that names a passive node."""
    passive = layout.passive
    if not passive:
        return
    for section in ("demands", "trees", "events"):
        for index, entry in enumerate(spec.get(section, ())):
            named = passive.intersection(_nodes_named(entry))
            if named:
                raise InputError(
                    f"{section}[{index}]: {min(named)!r} is passive, so light only passes through "
                    "it; name the nodes on either side, or set its passive to false"
                )


def _nodes_named(entry: Mapping[str, Any]) -> Iterator[str]:
    """Yield the nodes that a demand, a tree or an event names."""
    fields = entry.get("add_demand") or entry.get("set_capacity") or entry
    for key, value in fields.items():
        if key in ("source", "destination", "path") or key.endswith(("node", "link")):
            if isinstance(value, list):
                yield from value
            else:
                yield value


def _notes_on_splicing(layout: Layout) -> list[Note]:
    """Note the links at passive nodes that cannot be spliced, or whose success is not used."""
    passive = layout.passive
    success_ignored = []
    loss_unknown = []
    for link in layout.links.values():
        if link["a"] not in passive and link["b"] not in passive:
            continue
        if "length_km" not in link and "loss_db" not in link:
            loss_unknown.append(f"{link['a']} - {link['b']}")
        elif link.get("success"):
            success_ignored.append(f"{link['a']} - {link['b']}")
    notes = []
    if success_ignored:
        text = "a spliced link goes by its fibres' loss, not by their success"
        notes.append(Note(f"{text}: {listed(success_ignored)}", "splicing"))
    if loss_unknown:
        text = "left out links to passive nodes that have no length_km or loss_db"
        notes.append(Note(f"{text}: {listed(loss_unknown)}", "splicing"))
    return notes


def free_demand_id(taken: Container[str], start: int = 1) -> str:
    """Return the first of the ids d1, d2 and so on that is not taken, counting from `start`."""
    return next(f"d{n}" for n in itertools.count(start) if f"d{n}" not in taken)


def _assign_demand_ids(demands: Mapping[str, Spec]) -> None:
    """Check that the ids given are unique, and give an id to each demand that has none."""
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
    """Return the name, or raise an `InputError` that starts with `where` if no node has it."""
    if name not in network.nodes:
        raise InputError(f"{where}: {unknown('node', name, network.nodes)}")
    return name


def known_link(network: Network, a: str, b: str, where: str) -> tuple[str, str]:
    """Return the key of the link between two nodes, or raise an `InputError` if there is none."""
    neighbours = network.neighbours(known_node(network, a, where))
    if known_node(network, b, where) not in neighbours:
        raise InputError(f"{where}: {a!r} has {unknown('neighbour', b, neighbours)}")
    return link_key(a, b)


def checked_demand(network: Network, spec: Mapping[str, Any], where: str) -> Demand:
    """Make a demand from its validated fields, and check that it makes sense on this network."""
    for end in ("source", "destination"):
        known_node(network, spec[end], f"{where}.{end}")
    if spec["source"] == spec["destination"]:
        raise InputError(f"{where}.destination: must differ from the source, {spec['source']!r}")
    if "deadline_s" in spec and "pairs" not in spec:
        raise InputError(f"{where}.deadline_s: needs pairs, the number that is due by then")
    return Demand(**spec)


def _checked_event(
    network: Network, layout: Layout, live_demands: dict[str, Demand], spec: Spec, where: str
) -> Event:
    """Make an event from its validated fields, and check that what it names exists.

    Call this in order of time. `live_demands` holds the demands that exist when the event
    happens, and is updated if the event adds or removes one.
    """
    actions = [action for action in _ACTIONS if action in spec]
    if len(actions) != 1:
        raise InputError(f"{where}: needs exactly one of {', '.join(_ACTIONS)}")
    action = actions[0]
    degradation: Spec = {key: spec[key] for key in ("factor", "success") if key in spec}
    if len(degradation) > 1 or (degradation and action != "degrade_link"):
        raise InputError(f"{where}: only degrade_link takes a factor or a success, and not both")
    if action == "degrade_link" and not degradation:
        degradation = {"factor": _DEFAULT_DEGRADATION}

    target = spec[action]
    where = f"{where}.{action}"
    fields: Spec
    if action.endswith("_link"):
        a, b = target
        ends = layout.first_spans.get(link_key(a, b)) or known_link(network, a, b, where)
        spec[action] = list(ends)  # A saved scenario has only the spans, so it must name one.
        fields = {"nodes": ends, **degradation}
    elif action.endswith("_node"):
        fields = {"nodes": (known_node(network, target, where),)}
    elif action == "set_capacity":
        fields = {key: target.get(key) for key in ("attempt_rate_hz", "memories")}
        fields["nodes"] = (known_node(network, target["node"], f"{where}.node"),)
    elif action == "add_demand":
        demand = checked_demand(network, target, where)
        live_demands[demand.id] = demand
        fields = {"demand": demand}
    else:
        demand_id = _live_demand_id(live_demands, target, where)
        del live_demands[demand_id]
        fields = {"demand_id": demand_id}
    return Event(spec["at_s"], action, **fields)


def _live_demand_id(live_demands: Mapping[str, Demand], target: str | list[str], where: str) -> str:
    """Return the id of the demand that an event names, by its id or by its two ends."""
    if isinstance(target, list):
        for demand in live_demands.values():
            if {demand.source, demand.destination} == set(target):
                return demand.id
        target = " to ".join(target)
    if target not in live_demands:
        raise InputError(
            f"{where}: at that time there is an {unknown('demand', target, live_demands)}"
        )
    return target
