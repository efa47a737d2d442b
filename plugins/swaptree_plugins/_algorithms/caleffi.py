"""caleffi: the best balanced tree over every simple path.

A path is cut short only once it is certain to lose, so the answer is that of the full enumeration.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import swaptree
from swaptree_plugins._algorithms.preparation import warm

_MAX_STEPS = 1_000_000


class _Enumeration:
    def __init__(self, network: swaptree.Network, demand: swaptree.Demand) -> None:
        from swaptree_plugins._algorithms.search.widest import link_rates_hz

        self._network, self._demand = network, demand
        self._arrays, self._rates_hz = network.arrays(), link_rates_hz(network, demand).tolist()
        self._levels = [network.level(depth) for depth in range(14)]
        self._shapes: dict[int, tuple[int, ...]] = {}
        self._remaining = {demand.destination: 0}
        for name in (queue := [demand.destination]):
            for other, _ in self._links(name):
                if other not in self._remaining:
                    self._remaining[other] = self._remaining[name] + 1
                    queue.append(other)
        self._onward = {
            name: sorted(self._links(name), key=lambda link: (self._remaining[link[0]], -link[1]))
            for name in self._remaining
        }
        self.best: swaptree.Tree | None = None
        self._bound_s = (1 + 1e-9) / max(network.limits.min_rate_hz, 1e-100)

    def _links(self, name: str) -> Iterator[tuple[str, float]]:
        number = self._arrays.numbers[name]
        for edge in range(*self._arrays.offsets[number : number + 2]):
            if rate_hz := self._rates_hz[edge]:
                yield self._arrays.names[self._arrays.targets[edge]], rate_hz

    def run(self, max_steps: int) -> None:
        source, destination = self._demand.source, self._demand.destination
        limits = self._network.limits
        too_old_s = (2 * limits.max_age_s * self._levels[1][0] + self._levels[1][1]) * (1 + 1e-6)
        path, rates_hz, slowest_hz = {source: None}, list[float](), [math.inf]
        choices = [iter(self._onward.get(source, ()))]
        for _ in range(max_steps):
            if (link := next(choices[-1], None)) is None:
                if len(path) == 1:
                    return
                path.popitem()
                del rates_hz[-1], slowest_hz[-1], choices[-1]
                continue
            name, rate_hz = link
            links = len(path) + self._remaining[name]
            if name in path or links > limits.max_links:
                continue
            # No leaf of a balanced tree on this many links is any nearer the root.
            scale, offset = self._levels[links.bit_length() - 1]
            least_s = scale / min(slowest_hz[-1], rate_hz) + offset
            if least_s >= self._bound_s or (links > 1 and least_s > too_old_s):
                continue
            if name == destination:
                self._consider([*path, name], [*rates_hz, rate_hz])
                continue
            path[name] = None
            rates_hz.append(rate_hz)
            slowest_hz.append(min(slowest_hz[-1], rate_hz))
            choices.append(iter(self._onward[name]))
        raise swaptree.InputError(
            f"it tries every path, and from {source} to {destination} that takes more than "
            f"{max_steps:,} steps; use dp-approx, whose tree is never slower, "
            "or raise the option max_steps"
        )

    def _consider(self, path: list[str], rates_hz: list[float]) -> None:
        if len(path) not in self._shapes:
            self._shapes[len(path)] = self._network.tree(path).leaf_depths
        levels = (self._levels[depth] for depth in self._shapes[len(path)])
        latency_s = max(a / rate + b for (a, b), rate in zip(levels, rates_hz, strict=True))
        if latency_s < self._bound_s:
            tree = self._network.tree(path, halves=True)
            if self._network.allows(tree) and 1 / tree.rate_hz < self._bound_s:
                self.best, self._bound_s = tree, 1 / tree.rate_hz


def find(
    network: swaptree.Network, demand: swaptree.Demand, max_steps: int = _MAX_STEPS
) -> swaptree.Tree | None:
    enumeration = _Enumeration(network, demand)
    enumeration.run(max_steps)
    return enumeration.best


@swaptree.hookimpl
def swaptree_algorithms() -> list[swaptree.Algorithm]:
    steps = swaptree.Option("max_steps", _MAX_STEPS, "the search's size limit", minimum=1)
    summary = "the best balanced tree over every path; for small networks"
    return [swaptree.Algorithm("caleffi", summary, find, options=(steps,), prepare=warm(find))]
