"""What a demand would get with no quantum repeater, on the scenario's own hardware.

- The *direct link* follows the route of least loss, with every node on the way passive.
- With *trusted nodes*, each link of the demand's fastest tree makes a key of its own, and the nodes
  pass the key on in the clear. The slowest link sets the rate.
- The *PLOB bound* is the most that any protocol can get over the direct link's fibre. For a channel
  that passes the share T of the light, it is -log2(1 - T) bits for each pulse (Pirandola, Laurenza,
  Ottaviani and Banchi, 2017).

Both ends of such a link measure at once. It stores nothing, so it does not wait for its heralds,
and its rate and its errors have closed forms.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from swaptree._model.heralds import MOST_BRIGHT
from swaptree._model.records import Demand, Link
from swaptree._model.tree import Tree, outline
from swaptree._network.network import Network
from swaptree._protocols.installation import installation_of
from swaptree._protocols.sharing import left_hz, paid_by_hz, within_lanes
from swaptree._scenario.hardware import link_of, parameters_of
from swaptree._scenario.layout import Layout
from swaptree._scenario.splicing import Fibres

# The bright states that a single-click link tries, if a planner may choose them. They go down to
# 1/500, in steps that cost less than 1% of the key.
_BRIGHT_STATES = [MOST_BRIGHT * 0.85**step for step in range(35)]


class Baselines(NamedTuple):
    """The fields of `PlannedDemand` that have these names."""

    direct_bits: float | None = None
    direct_key_rate_hz: float | None = None
    trusted_key_rate_hz: float | None = None
    plob_key_rate_hz: float | None = None


def baselines_of(
    network: Network, layout: Layout, demand: Demand, trees: Sequence[Tree]
) -> Baselines:
    """Return a demand's baselines. `layout` is the spliced one, and `trees` are the demand's."""
    found = Baselines()
    if trees:
        fastest = max(trees, key=lambda tree: tree.rate_hz)
        keys_hz = [_key_rate_hz(network, link) for link in network.links_on(fastest.path)]
        found = found._replace(trusted_key_rate_hz=min(keys_hz))

    route = least_loss_route(network, demand.source, demand.destination)
    if route is None:
        return found
    along = layout.along([route])
    spec = Fibres(along.hardware, along.nodes, along.links).link(route)
    direct = link_of(layout.hardware, spec, network.nodes[spec["a"]], network.nodes[spec["b"]])
    found = found._replace(direct_key_rate_hz=_key_rate_hz(network, direct))

    # The bound is that of the fibres alone, without the splices that the direct link would need.
    loss_db = sum(link.loss_db or 0.0 for link in network.links_on(route))
    transmissivity = 10 ** (-loss_db / 10)
    if transmissivity >= 1:
        return found
    bits = -math.log1p(-transmissivity) / math.log(2)
    (attempts_hz,) = _at_full_speed(network, direct).attempt_rates_hz
    pulses_hz = attempts_hz * parameters_of(layout.hardware, spec)["modes"]
    return found._replace(direct_bits=bits, plob_key_rate_hz=bits * pulses_hz)


def _key_rate_hz(network: Network, link: Link) -> float:
    """Return the secret bits a second of a link that has its two nodes to itself."""
    return max(_at_full_speed(network, form).secret_key_rate_hz for form in _forms_of(link))


def _forms_of(link: Link) -> Iterator[Link]:
    """Yield the link, and also the link at other bright states if a planner may choose those."""
    yield link
    if link.bright_ratio is None:
        return
    for bright in _BRIGHT_STATES:
        at_a = bright / max(link.bright_ratio, 1.0)
        yield link.with_bright_states(at_a, at_a * link.bright_ratio)


def _at_full_speed(network: Network, link: Link) -> Tree:
    """Return the predictions for a link that has all the attempts and memories of its ends."""
    path = (link.a, link.b)
    whole = {name: (network.attempt_rate_hz(name), network.memories(name)) for name in path}
    alone = network.part(whole, [link])
    tree = replace(outline(path, None), measure=True)
    lanes = min(map(alone.memories, path))
    attempts_hz = 0.0
    if lanes:
        by_nodes_hz = paid_by_hz(alone, tree, left_hz(alone, path))
        (attempts_hz,) = within_lanes(alone, tree, by_nodes_hz, [lanes])
    installation = installation_of(alone, replace(tree, attempt_rates_hz=(attempts_hz,)))
    return installation.predicted(attempts_hz * link.success, age_s=0.0, kept=(1.0, 1.0))


def least_loss_route(network: Network, source: str, destination: str) -> list[str] | None:
    """Run Dijkstra's search over the working links whose loss is known, and return the route."""
    queue = [(0.0, source)]
    best_db = {source: 0.0}
    predecessors: dict[str, str] = {}
    while queue:
        loss_db, name = heapq.heappop(queue)
        if name == destination:
            route = [destination]
            while route[-1] != source:
                route.append(predecessors[route[-1]])
            return route[::-1]
        if loss_db > best_db[name]:
            continue
        for neighbour, link in network.neighbours(name).items():
            if link.loss_db is None or not link.success:
                continue
            further_db = loss_db + link.loss_db
            if further_db < best_db.get(neighbour, math.inf):
                best_db[neighbour] = further_db
                predecessors[neighbour] = name
                heapq.heappush(queue, (further_db, neighbour))
    return None
