"""Ranks sets of repeater sites by formulas, with no simulation.

Only the order matters, because the best sets are tuned afterwards. So the estimate is rough:

- Each demand gets its fastest waiting tree, and a second one over other repeaters.
- Cutoffs are taken to shorten all waits by one factor, which costs that factor in rate at each
  level of the tree. The best factor is used.
- Trees that share nodes count for less.
"""

import collections
import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from swaptree._model.objectives import Objective
from swaptree._model.records import Demand, Limits, Link
from swaptree._model.tree import Tree
from swaptree._network.network import Network, altered
from swaptree._planning.targets import Find
from swaptree._protocols.installation import installation_of
from swaptree._scenario.hardware import hardware_of, link_of, node_of
from swaptree._scenario.layout import Layout
from swaptree._scenario.splicing import Fibres

Sites = frozenset[str]

# The factors by which cutoffs may shorten the waits, from 1 down to 1/2000.
_SHORTENINGS = [0.6**step for step in range(16)]
# What a tree counts for if a better one has some of its nodes, and so most of their capacity.
_SHARED = 0.3
# Scores are logarithms, so a demand with no tree is given this rate.
_NOTHING = 1e-200
# A tree with a smaller secret fraction, or too low a fidelity, still has to say how near it comes.
# Its worth falls by a factor of e for each 1/60 that it lacks.
_LEAST_FRACTION = 0.02
_STEEPNESS = 60
# The weight with which demands that do not set the objective's value break ties.
_TIE_BREAK = 0.02
# After growing a set, its sites are exchanged one at a time in this many passes.
_EXCHANGES = 2


class _Score(NamedTuple):
    """The estimate for one set of sites.

    Attributes:
        value: The logarithm of the objective's value.
        mean: The mean logarithm over all demands. It rises with any of them, and so leads the
            search on where `value` is flat.
    """

    value: float
    mean: float


class _Offer(NamedTuple):
    """One tree of a demand, and its estimated pairs or secret bits a second."""

    worth_hz: float
    demand: Demand
    path: tuple[str, ...]


class Ranking:
    """Builds the network for any set of sites, and scores it.

    Args:
        layout: The fibre map and its hardware.
        limits: The limits on trees.
        demands: The demands.
        candidates: The nodes that are passive unless a set has them.
        objective: What to maximise.
        find: A quick algorithm for one waiting tree.
    """

    def __init__(
        self,
        layout: Layout,
        limits: Limits,
        demands: Sequence[Demand],
        candidates: Sequence[str],
        objective: Objective,
        find: Find,
    ) -> None:
        self._limits = limits
        self._demands = demands
        self._candidates = candidates
        self._objective = objective
        self._find = find
        self._shared = layout.hardware
        self._hardware = hardware_of(layout.hardware, layout.qkd)
        self._nodes = {name: node_of(layout.hardware, spec) for name, spec in layout.nodes.items()}
        self._passive_with_no_site = layout.passive.union(candidates)
        self._fibres = Fibres(layout.hardware, layout.nodes, layout.links)
        # Similar sets share most of their links, and the search meets many sets more than once.
        self._link = functools.lru_cache(maxsize=100_000)(self._spliced_link)
        self._scores: dict[Sites, _Score] = {}

    def _spliced_link(self, route: tuple[str, ...]) -> Link:
        spec = self._fibres.link(route)
        return link_of(self._shared, spec, self._nodes[spec["a"]], self._nodes[spec["b"]])

    def network(self, sites: Sites) -> Network:
        """Return the network with repeaters at these sites, and the other candidates spliced."""
        passive = self._passive_with_no_site - sites
        nodes = (node for name, node in self._nodes.items() if name not in passive)
        links = map(self._link, self._fibres.routes(passive).values())
        return Network(nodes, links, self._hardware, self._limits)

    def ranked_sets(self, most: int, work: int) -> Iterator[list[Sites]]:
        """For each number of sites from 0 up to `most`, yield the sets that were tried, best first.

        All sets of a size are tried if there are at most `work` of them. Otherwise this is a beam
        search: the best sets of the size before grow by one site, and the best result then
        exchanges one site at a time.
        """
        beam: list[Sites] = []
        # The beam holds twice this many sets, so that growing it takes about half of `work`.
        width = max(work // (4 * len(self._candidates) or 1), 1)
        for count in range(min(most, len(self._candidates)) + 1):
            if math.comb(len(self._candidates), count) <= work:
                tried = self._ranked(
                    map(frozenset, itertools.combinations(self._candidates, count))
                )
            else:
                tried = self._ranked(self._grown(beam))
                for _ in range(_EXCHANGES):
                    shrunk = self._ranked(tried[0] - {name} for name in sorted(tried[0]))
                    exchanged = itertools.islice(self._grown(shrunk), work // _EXCHANGES)
                    tried = self._ranked([*tried, *exchanged])
            by_mean = sorted(tried, key=lambda sites: -self._score(sites).mean)
            beam = [*tried[:width], *by_mean[:width]]
            yield tried

    def _grown(self, sets: Iterable[Sites]) -> Iterator[Sites]:
        """Yield each set with each further site."""
        return (sites | {name} for sites in sets for name in self._candidates if name not in sites)

    def _ranked(self, sets: Iterable[Sites]) -> list[Sites]:
        return sorted(dict.fromkeys(sets), key=self._score, reverse=True)

    def _score(self, sites: Sites) -> _Score:
        """Return the estimate for a set of sites, which is worked out only once."""
        if sites in self._scores:
            return self._scores[sites]
        values = []
        for demand, worth_hz in self._shares(self._offers(sites)).items():
            value = min(worth_hz, demand.max_rate_hz or math.inf)
            if self._objective.is_fair:
                value /= demand.weight
            values.append(value)
        overall = min(values) if self._objective.is_fair else sum(values)
        mean = sum(map(math.log, values)) / len(values)
        self._scores[sites] = _Score(math.log(overall) + _TIE_BREAK * mean, mean)
        return self._scores[sites]

    def _offers(self, sites: Sites) -> list[_Offer]:
        """Return each demand's fastest tree, and then any second one that shares no repeater."""
        # A tree that is too old or too slow as it is may do with cutoffs.
        lenient = replace(self._limits, max_age_s=1e90, min_rate_hz=0.0)
        network = altered(self.network(sites), limits=lenient)
        offers = []
        for demand in self._demands:
            first = self._find(network, demand)
            if not first:
                continue
            offers.append(_Offer(self._worth_hz(network, first, demand), demand, first.path))
            if len(first.path) in (2, len(network.nodes)):
                continue  # It has no repeater to avoid, or there is no other.
            others = altered(network, capacities=dict.fromkeys(first.path[1:-1], (0.0, 0)))
            if second := self._find(others, demand):
                offers.append(_Offer(self._worth_hz(network, second, demand), demand, second.path))
        return offers

    def _shares(self, offers: Sequence[_Offer]) -> dict[Demand, float]:
        """Return what each demand gets when all these trees have to share their nodes."""
        first_paths = {offer.demand: offer.path for offer in reversed(offers)}
        first_trees_at = collections.Counter(name for path in first_paths.values() for name in path)
        shares_hz = dict.fromkeys(self._demands, _NOTHING)
        taken: set[str] = set()
        for worth_hz, demand, path in sorted(offers, key=lambda offer: -offer.worth_hz):
            if self._objective.is_fair and path is first_paths[demand]:
                # The demands split the busiest node of this path evenly.
                shares_hz[demand] += worth_hz / max(first_trees_at[name] for name in path)
            elif not self._objective.is_fair and taken.isdisjoint(path):
                shares_hz[demand] += worth_hz
            else:
                shares_hz[demand] += worth_hz * _SHARED
            taken.update(path)
        return shares_hz

    def _worth_hz(self, network: Network, tree: Tree, demand: Demand) -> float:
        """Estimate the pairs or secret bits a second of a waiting tree with the best cutoffs."""
        # ZZ and XX if no pair ever waited.
        installation = installation_of(network, replace(tree, measure=demand.measure))
        fresh = installation.fresh()
        if demand.measure:  # It is rebuilt a little slower, so that rounding cannot overfill it.
            rate_hz = tree.rate_hz * 0.999
            tree = network.tree(tree.path, tree.leaf_depths, rate_hz=rate_hz, measure=True)
        # An exponential wait leaves 1 / (1 + decay) of a correlation, where the decay is in
        # proportion to the mean wait. These are the decays of ZZ and XX with no cutoff.
        contrast = installation.readout_contrast or 1.0
        waited = ((1 - 2 * tree.bit_error) / contrast, (1 - 2 * tree.phase_error) / contrast)
        decays = [
            max(abs(new / (old or 1e-99)) - 1, 0) for new, old in zip(fresh, waited, strict=True)
        ]
        within_age_limit = min(self._limits.max_age_s / (tree.age_s or 1e-99), 1)
        counts_key = self._objective.counts_key
        shortenings = [1.0]
        if counts_key or demand.min_fidelity:
            shortenings = _SHORTENINGS

        best_hz = _NOTHING
        for shortening in shortenings:
            wait = shortening * within_age_limit
            zz, xx = (new / (1 + wait * decay) for new, decay in zip(fresh, decays, strict=True))
            rate_hz = tree.rate_hz * wait ** max(tree.leaf_depths)
            fraction = 1.0
            if counts_key:
                qbers = (installation.as_read((1 - zz) / 2), installation.as_read((1 - xx) / 2))
                fraction = self._hardware.qkd.secret_fraction(rate_hz, *qbers)
            fidelity = (1 + zz + 2 * xx) / 4
            lacking = max((demand.min_fidelity or 0) - fidelity, 0)
            lacking += max(_LEAST_FRACTION - fraction, 0)
            worth_hz = rate_hz * max(fraction, _LEAST_FRACTION) * math.exp(-_STEEPNESS * lacking)
            best_hz = max(best_hz, worth_hz)
        return best_hz
