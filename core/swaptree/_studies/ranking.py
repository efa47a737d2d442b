"""Ranking sets of repeater sites by formulas, with no sample.

Each demand gets its fastest waiting tree, and one more on other repeaters. Cutoffs are taken to
shorten all waits by one factor, and to cost that factor in rate at each level of the tree.
"""

import collections
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from swaptree._model.objectives import Objective
from swaptree._model.physics import secret_fraction
from swaptree._model.records import Demand, Limits, Link
from swaptree._model.tree import Tree
from swaptree._network.network import Network, altered
from swaptree._planning.targets import Find
from swaptree._protocols.installation import installation_of
from swaptree._scenario.hardware import hardware_of, link_of, node_of
from swaptree._scenario.layout import Layout
from swaptree._scenario.splicing import Fibres

Sites = frozenset[str]

_SHORTENINGS = [0.6**step for step in range(16)]
_NOTHING = 1e-200
_SHARED = 0.3  # What a tree counts for, if a better one has some of its nodes.


class Score(NamedTuple):
    """`spread` rises with every demand, so it leads on where `value` is flat."""

    value: float
    spread: float


class Ranking:
    def __init__(
        self,
        layout: Layout,
        limits: Limits,
        demands: Sequence[Demand],
        candidates: Sequence[str],
        objective: str,
        find: Find,
    ) -> None:
        self._limits, self._demands, self._candidates = limits, demands, candidates
        self._objective, self._find, shared = objective, find, layout.hardware
        self._passive, self._hardware = layout.passive.union(candidates), hardware_of(shared)
        self._fibres = Fibres(shared, layout.nodes, layout.links)
        self._nodes = nodes = {name: node_of(shared, own) for name, own in layout.nodes.items()}
        self._scores: dict[Sites, Score] = {}

        @functools.lru_cache(maxsize=100_000)
        def link(route: tuple[str, ...]) -> Link:
            spec = self._fibres.link(route)
            return link_of(shared, spec, nodes[spec["a"]], nodes[spec["b"]])

        self._link = link

    def network(self, sites: Sites) -> Network:
        passive = self._passive - sites
        nodes = (node for name, node in self._nodes.items() if name not in passive)
        links = map(self._link, self._fibres.routes(passive).values())
        return Network(nodes, links, self._hardware, self._limits)

    def shortlists(self, most: int, work: int) -> Iterator[list[Sites]]:
        """For 0 up to `most` sites, the sets that were tried, best first.

        All are tried if there are at most `work`. Else the best of one site fewer grow, and the
        best of those exchange one site at a time.
        """
        beam: list[Sites] = []
        for count in range(min(most, len(self._candidates)) + 1):
            if math.comb(len(self._candidates), count) <= work:
                tried = self._ranked(
                    map(frozenset, itertools.combinations(self._candidates, count))
                )
            else:
                tried = self._ranked(self._grown(beam))
                for _ in range(2):
                    fewer = self._ranked(tried[0] - {name} for name in sorted(tried[0]))
                    tried = self._ranked([*tried, *itertools.islice(self._grown(fewer), work // 2)])
            width = max(work // (4 * len(self._candidates) or 1), 1)
            spread = sorted(tried, key=lambda sites: -self._scores[sites].spread)
            beam = [*tried[:width], *spread[:width]]
            yield tried

    def _grown(self, sets: Iterable[Sites]) -> Iterator[Sites]:
        return (sites | {name} for sites in sets for name in self._candidates if name not in sites)

    def _ranked(self, sets: Iterable[Sites]) -> list[Sites]:
        return sorted(dict.fromkeys(sets), key=self.score, reverse=True)

    def score(self, sites: Sites) -> Score:
        if sites not in self._scores:
            self._scores[sites] = self._scored(sites)
        return self._scores[sites]

    def _scored(self, sites: Sites) -> Score:
        lenient = replace(self._limits, max_age_s=1e90, min_rate_hz=0.0)
        network, offers = altered(self.network(sites), limits=lenient), []
        for demand in self._demands:
            left = network
            for _ in range(2):
                if tree := self._find(left, demand):
                    offers.append((self._worth(network, tree, demand), demand, tree.path))
                if not tree or len(tree.path) in (2, len(network.nodes)):
                    break
                left = altered(network, capacities=dict.fromkeys(tree.path[1:-1], (0.0, 0)))
        got, fair = dict.fromkeys(self._demands, _NOTHING), Objective(self._objective).is_fair
        firsts = {demand: path for _, demand, path in reversed(offers)}
        users, taken = collections.Counter(n for path in firsts.values() for n in path), set[str]()
        for worth, demand, path in sorted(offers, key=lambda offer: -offer[0]):
            if fair and path is firsts[demand]:
                got[demand] += worth / max(users[name] for name in path)
            else:
                got[demand] += worth * (1.0 if taken.isdisjoint(path) and not fair else _SHARED)
            taken.update(path)
        values = [
            min(hz, d.max_rate_hz or math.inf) / (d.weight if fair else 1) for d, hz in got.items()
        ]
        spread = sum(map(math.log, values)) / len(values)
        # A demand that does not set the value still breaks ties.
        return Score(math.log(min(values) if fair else sum(values)) + 0.02 * spread, spread)

    def _worth(self, network: Network, tree: Tree, demand: Demand) -> float:
        """Where no cutoff is enough, it is tiny, and still says how near the tree comes."""
        installation = installation_of(network, replace(tree, measure=demand.measure))
        if demand.measure:
            tree = network.tree(
                tree.path, tree.leaf_depths, rate_hz=tree.rate_hz * 0.999, measure=True
            )
        fresh, best = installation.fresh(), _NOTHING
        kept = (1 - 2 * tree.bit_error, 1 - 2 * tree.phase_error)
        losses = [abs(new / (old or 1e-99)) - 1 for new, old in zip(fresh, kept, strict=True)]
        keyed, oldest = (
            Objective(self._objective).counts_key,
            min(self._limits.max_age_s / (tree.age_s or 1e-99), 1),
        )
        for step in _SHORTENINGS if keyed or demand.min_fidelity else [1.0]:
            share = step * oldest
            zz, xx = (
                new / (1 + share * max(lost, 0)) for new, lost in zip(fresh, losses, strict=True)
            )
            fraction = secret_fraction((1 - zz) / 2, (1 - xx) / 2) if keyed else 1.0
            short = max((demand.min_fidelity or 0) - (1 + zz + 2 * xx) / 4, 0) + max(
                0.02 - fraction, 0
            )
            rate_hz = tree.rate_hz * share ** max(tree.leaf_depths)
            best = max(best, rate_hz * max(fraction, 0.02) * math.exp(-60 * short))
        return best
