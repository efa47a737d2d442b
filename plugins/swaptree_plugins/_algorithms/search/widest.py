"""For each number of links, finds the *widest* path: the one whose slowest link is fastest."""

import numpy as np
from numpy.typing import NDArray

from swaptree import Demand, Network, jit
from swaptree_plugins._algorithms.search.tiling import capacities_hz, lanes_hz


def link_rates_hz(network: Network, demand: Demand) -> NDArray[np.float64]:
    """Return each link's pairs a second on one lane, with half of each inner node's attempts."""
    arrays = network.arrays()
    shares_hz = capacities_hz(network, demand) / 2
    shares_hz[arrays.numbers[demand.source]] *= 2
    shares_hz[arrays.numbers[demand.destination]] *= 2
    near_loads, far_loads = network.loads().T
    near_hz = np.repeat(shares_hz, np.diff(arrays.offsets)) / near_loads
    far_hz = shares_hz[arrays.targets] / far_loads
    attempts_hz = np.minimum(np.minimum(near_hz, far_hz), lanes_hz(network))
    rates_hz: NDArray[np.float64] = arrays.success * attempts_hz
    return rates_hz


def widest_paths(network: Network, demand: Demand) -> list[tuple[float, list[str]]]:
    """Return paths with the rates of their slowest links, each longer and wider than the last."""
    arrays = network.arrays()
    source = arrays.numbers[demand.source]
    destination = arrays.numbers[demand.destination]
    graph = (arrays.offsets, arrays.targets, link_rates_hz(network, demand))
    nodes, parents, widths_hz = _spread(graph, source, destination, network.limits.max_links)
    found = []
    for label in np.flatnonzero(nodes == destination).tolist():
        width_hz = float(widths_hz[label])
        backwards = []
        while label >= 0:
            backwards.append(arrays.names[nodes[label]])
            label = parents[label]
        found.append((width_hz, backwards[::-1]))
    return found


@jit
def _spread(
    graph: tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]],
    source: int,
    destination: int,
    max_links: int,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """Run Bellman-Ford in layers, one for each number of links.

    A node gets a label in each layer that reaches it by a wider path than before. The result is
    each label's node, its parent label, and the width of its path.
    """
    offsets, targets, links_hz = graph
    nodes = [source]
    parents = [-1]
    widths_hz = [np.inf]
    # For each node, the width of its widest path so far, and its latest label.
    best_hz = np.zeros(len(offsets))
    best_hz[source] = np.inf
    latest = np.full(len(offsets), -1)
    layer_start = 0
    for _ in range(max_links):
        layer_end = len(nodes)
        for label in range(layer_start, layer_end):
            node = nodes[label]
            for edge in range(offsets[node], offsets[node + 1]):
                other = targets[edge]
                width_hz = min(widths_hz[label], links_hz[edge])
                if width_hz <= max(best_hz[other], best_hz[destination]):
                    continue
                best_hz[other] = width_hz
                if latest[other] < layer_end:  # It has no label in the new layer yet.
                    latest[other] = len(nodes)
                    nodes.append(other)
                    parents.append(label)
                    widths_hz.append(width_hz)
                else:
                    parents[latest[other]] = label
                    widths_hz[latest[other]] = width_hz
        layer_start = layer_end
    return np.array(nodes), np.array(parents), np.array(widths_hz)
