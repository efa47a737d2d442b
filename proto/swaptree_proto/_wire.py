"""Conversion between the core's types and their messages, whose fields have the same names."""

import dataclasses
from typing import Any

from google.protobuf.message import Message as Proto

from swaptree._model.records import Hardware, Noise
from swaptree._model.tree import Tree
from swaptree._protocols import messages
from swaptree._protocols.installation import Installation
from swaptree._protocols.rules import OPTIONAL_FIELDS
from swaptree_proto.v1 import agent_pb2, model_pb2, peer_pb2

_BODIES: dict[str, Any] = {
    "restart": messages.Restart,
    "advance": messages.Advance,
    "retune": messages.Retune,
    "pair": messages.Pair,
    "idle": messages.Idle,
}
_BODY_NAMES = {kind: name for name, kind in _BODIES.items()}


def given(message: Proto, *names: str) -> dict[str, Any]:
    """Those of these fields that are set. An empty string counts as not set."""
    return {field.name: value for field, value in message.ListFields() if field.name in names}


def tree_to(tree: Tree) -> model_pb2.Tree:
    return model_pb2.Tree(**dataclasses.asdict(tree))


def tree_from(message: model_pb2.Tree) -> Tree:
    values = {field.name: getattr(message, field.name) for field in dataclasses.fields(Tree)}
    for field in message.DESCRIPTOR.fields:
        if field.is_repeated:
            values[field.name] = tuple(values[field.name])
    for name in OPTIONAL_FIELDS:
        values[name] = values[name] or None
    return Tree(**values)


def installation_to(job: Installation) -> agent_pb2.Installation:
    return agent_pb2.Installation(**dataclasses.asdict(job))


def installation_from(message: agent_pb2.Installation) -> Installation:
    hardware = message.hardware
    return Installation(
        tree_from(message.tree),
        message.seed,
        Hardware(hardware.swap_success, hardware.swap_time_s, hardware.classical_latency_s),
        message.max_age_s,
        tuple(message.successes),
        tuple(message.link_fidelities),
        tuple(Noise(n.depolarizing_rate_hz, n.dephasing_rate_hz, n.t1_s) for n in message.noises),
        tuple(message.swap_depolarizing),
    )


def delivered_to(delivered: messages.Delivered) -> agent_pb2.Delivered:
    return agent_pb2.Delivered(**delivered._asdict())


def delivered_from(message: agent_pb2.Delivered) -> messages.Delivered:
    return messages.Delivered(*(getattr(message, name) for name in messages.Delivered._fields))


def counts_to(counts: messages.Counts) -> agent_pb2.Counts:
    links = [agent_pb2.LinkCount(**link._asdict()) for link in counts.links]
    return agent_pb2.Counts(**dict[str, Any](counts._asdict(), links=links))


def counts_from(message: agent_pb2.Counts) -> messages.Counts:
    links = tuple(messages.LinkCount(n.link, n.attempts, n.pairs) for n in message.links)
    return messages.Counts(message.tree, message.link_pairs, message.swaps, message.expired, links)


def add_signal(request: peer_pb2.SendRequest, message: messages.Message) -> None:
    body: Any = {
        _BODY_NAMES[type(message)]: dict(zip(message._fields[3:], message[3:], strict=True))
    }
    request.signals.add(tree=message[0], vertex=message[1], sequence=message[2], **body)


def signal_from(signal: peer_pb2.Signal) -> messages.Message | None:
    """None if its kind is unknown here."""
    if (name := signal.WhichOneof("body")) is None:
        return None
    kind, body = _BODIES[name], getattr(signal, name)
    values = [getattr(body, field) for field in kind._fields[3:]]
    if name == "pair":
        values[-1] = tuple(values[-1])
    message: messages.Message = kind(signal.tree, signal.vertex, signal.sequence, *values)
    return message
