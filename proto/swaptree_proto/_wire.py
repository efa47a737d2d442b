"""Converts between the core's records and their messages, whose fields have the same names.

A function named `x_to` makes a message, and `x_from` reads one. Protobuf has no None inside a list
and no lists of lists, so a few fields of a tree change their form on the way.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from google.protobuf.message import Message as Proto

from swaptree._model.physics import Stretch
from swaptree._model.qkd import Qkd
from swaptree._model.records import Hardware, Noise
from swaptree._model.tree import Tree
from swaptree._protocols import messages
from swaptree._protocols.installation import Installation
from swaptree._protocols.rules import OPTIONAL_FIELDS
from swaptree._protocols.table import PROTOCOLS
from swaptree_proto.v1 import agent_pb2, model_pb2, peer_pb2

# Raise this whenever agents of two releases could not run one tree together. The controller refuses
# an agent of another dialect. An agent of the first release sends none, which reads as 0.
DIALECT = 3

# The kinds of message between vertices, by the name of their field in a `Signal`. Each starts with
# the same three fields, which a `Signal` holds itself: the tree, the vertex and the sequence.

_BODIES: dict[str, Any] = {
    "restart": messages.Restart,
    "advance": messages.Advance,
    "retune": messages.Retune,
    "pair": messages.Pair,
    "idle": messages.Idle,
}
_BODY_NAMES = {kind: name for name, kind in _BODIES.items()}


def given(message: Proto, *names: str) -> dict[str, Any]:
    """Return those of these fields that are set. An empty string counts as not set."""
    return {field.name: value for field, value in message.ListFields() if field.name in names}


def fields_for(kind: type[Proto], record: object) -> dict[str, Any]:
    """Return those attributes of a record for which this kind of message has a field."""
    names = (field.name for field in kind.DESCRIPTOR.fields)
    return {name: getattr(record, name) for name in names if hasattr(record, name)}


def tree_message(fields: Mapping[str, Any]) -> model_pb2.Tree:
    """Make a tree's message from its fields, as a `Tree` or its JSON has them."""
    converted = dict(fields)
    converted["cutoffs_s"] = [seconds or 0.0 for seconds in fields.get("cutoffs_s") or ()]
    converted["rounds"] = [model_pb2.Rounds(slots=slots) for slots in fields.get("rounds") or ()]
    converted["bright_states"] = [
        model_pb2.BrightState(ends=[entry] if isinstance(entry, float) else entry)
        for entry in fields.get("bright_states") or ()
    ]
    return model_pb2.Tree(**converted)


def tree_to(tree: Tree) -> model_pb2.Tree:
    return tree_message(fields_for(model_pb2.Tree, tree))


def tree_from(message: model_pb2.Tree) -> Tree:
    """Read a tree. An optional field that is empty becomes None, unless its protocol needs it."""
    values: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        if not field.has_presence or message.HasField(field.name):
            value = getattr(message, field.name)
            values[field.name] = tuple(value) if field.is_repeated else value
    values["cutoffs_s"] = tuple(seconds or None for seconds in message.cutoffs_s)
    values["rounds"] = tuple(tuple(fed.slots) for fed in message.rounds)
    values["bright_states"] = tuple(map(_bright_state_from, message.bright_states))
    needed = PROTOCOLS[message.protocol].needs if message.protocol in PROTOCOLS else ()
    for name in OPTIONAL_FIELDS:
        if not values.get(name) and name not in needed:
            values[name] = None
    return Tree(**values)


def _bright_state_from(message: model_pb2.BrightState) -> tuple[float, ...] | float | None:
    """Read a link's bright state: one for each end, one for both, or None for the link's own."""
    if len(message.ends) > 1:
        return tuple(message.ends)
    return next(iter(message.ends), None)


def installation_to(installation: Installation) -> agent_pb2.Installation:
    fields = dataclasses.asdict(installation)
    fields["tree"] = tree_to(installation.tree)
    fields["stretches"] = [stretch._asdict() for stretch in installation.stretches]
    return agent_pb2.Installation(**fields)


def installation_from(message: agent_pb2.Installation) -> Installation:
    """Read a tree with the hardware parameters of its path."""
    hardware = message.hardware
    return Installation(
        tree_from(message.tree),
        message.seed,
        Hardware(
            hardware.swap_success,
            hardware.swap_time_s,
            hardware.classical_latency_s,
            hardware.light_speed_km_s or None,
            Qkd(**given(hardware.qkd, *hardware.qkd.DESCRIPTOR.fields_by_name)),
        ),
        message.max_age_s,
        tuple(message.successes),
        tuple(message.link_fidelities),
        tuple(Noise(n.depolarizing_rate_hz, n.dephasing_rate_hz, n.t1_s) for n in message.noises),
        tuple(message.swap_depolarizing),
        tuple(message.flights_s),
        tuple(message.trips_s),
        tuple(message.handshakes_s),
        tuple(message.phase_biases),
        tuple(message.busy_s),
        tuple(message.emitters),
        tuple(Stretch(stretch.rate_hz, stretch.exponent) for stretch in message.stretches),
        **given(message, "readout_contrast"),
    )


def delivered_to(delivered: messages.Delivered) -> agent_pb2.Delivered:
    return agent_pb2.Delivered(**delivered._asdict())


def delivered_from(message: agent_pb2.Delivered) -> messages.Delivered:
    return messages.Delivered(*(getattr(message, name) for name in messages.Delivered._fields))


def counts_to(counts: messages.Counts) -> agent_pb2.Counts:
    fields = counts._asdict()
    fields["links"] = [agent_pb2.LinkCount(**link._asdict()) for link in counts.links]
    return agent_pb2.Counts(**fields)


def counts_from(message: agent_pb2.Counts) -> messages.Counts:
    """Read what an agent's vertices of one tree have done."""
    links = tuple(messages.LinkCount(n.link, n.attempts, n.pairs) for n in message.links)
    return messages.Counts(
        message.tree,
        message.link_pairs,
        message.swaps,
        message.expired,
        links,
        message.purifications,
    )


def add_signal(request: peer_pb2.SendRequest, message: messages.Message) -> None:
    """Append a vertex's message to a request. It is built in place, which saves a copy."""
    signal = request.signals.add()
    signal.tree, signal.vertex, signal.sequence = message[:3]
    body = getattr(signal, _BODY_NAMES[type(message)])
    body.SetInParent()
    for name, value in zip(message._fields[3:], message[3:], strict=True):
        if isinstance(value, tuple):
            getattr(body, name).extend(value)
        else:
            setattr(body, name, value)


def signal_from(signal: peer_pb2.Signal) -> messages.Message | None:
    """Read a vertex's message, or return None if its kind is unknown to this release."""
    name = signal.WhichOneof("body")
    if name is None:
        return None
    kind = _BODIES[name]
    body = getattr(signal, name)
    values = [
        tuple(getattr(body, field)) if field in ("state", "notes") else getattr(body, field)
        for field in kind._fields[3:]
    ]
    message: messages.Message = kind(signal.tree, signal.vertex, signal.sequence, *values)
    return message
