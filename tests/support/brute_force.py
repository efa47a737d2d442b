"""The best tree by trying every simple path and every shape. It shares no formula with the code."""

import itertools

import networkx


def shapes(first, last):
    """Every binary tree over these path positions, as its (first, last, depth) vertices."""
    if last - first == 1:
        yield [(first, last, 0)]
    for middle in range(first + 1, last):
        for left, right in itertools.product(shapes(first, middle), list(shapes(middle, last))):
            yield [(first, last, 0), *((a, b, depth + 1) for a, b, depth in left + right)]


def _latencies(network, root_s, height):
    hardware, found = network.hardware, [root_s]
    for _ in range(height):
        delay_s = hardware.swap_time_s + hardware.classical_latency_s
        found.append((found[-1] * hardware.swap_success - delay_s) / 1.5)
    return found


def _fits(network, path, depths, root_s, halves):
    latencies = _latencies(network, root_s, max(depths))
    if latencies[-1] <= 0:
        return False
    loads = [
        1 / (latencies[depth] * network.neighbours(a)[b].success)
        for (a, b), depth in zip(itertools.pairwise(path), depths, strict=True)
    ]
    for index, name in enumerate(path):
        own = loads[max(index - 1, 0) : index + 1]
        if (max(own) * len(own) if halves else sum(own)) > network.attempt_rate_hz(name):
            return False
    return True


def trees(network, demand, halves):
    """(rate, oldest age) of every tree that has the memories and few enough links."""
    ends = (demand.source, demand.destination)
    for path in networkx.all_simple_paths(network.graph(), *ends, network.limits.max_links):
        if any(network.memories(name) < (1 if name in ends else 2) for name in path):
            continue
        for shape in shapes(0, len(path) - 1):
            depths = [depth for a, b, depth in sorted(shape) if b - a == 1]
            low_s, high_s = 1e-6, 1e9
            while high_s > low_s * (1 + 1e-10):
                middle_s = (low_s * high_s) ** 0.5
                if _fits(network, path, depths, middle_s, halves):
                    high_s = middle_s
                else:
                    low_s = middle_s
            waits = _latencies(network, high_s, max(depths))
            ages = (
                sum(waits[vertex[2]] / 2 for vertex in shape[1:] if vertex[side] == position)
                for position in range(len(path))
                for side in (0, 1)
            )
            yield 1 / high_s, max(ages)


def best_rate(network, demand, halves):
    limits = network.limits
    rates = (rate for rate, age_s in trees(network, demand, halves) if age_s <= limits.max_age_s)
    return max((rate for rate in rates if rate >= limits.min_rate_hz), default=0.0)
