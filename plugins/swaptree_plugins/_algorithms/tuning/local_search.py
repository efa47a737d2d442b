"""Finding the best design for one demand on one share of one path.

Short samples rank many changes. The best few then meet the design in hand on a longer sample with
another seed, so that the search does not fit the noise of one.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple

from swaptree import Demand, Network, Tree, report_progress
from swaptree_plugins._algorithms.tuning import moves
from swaptree_plugins._algorithms.tuning.designs import Design, built

_SET_UP = 20_000  # What making a tree costs, counted in link pairs.
_SHORT_WORK = 100_000  # The link pairs that a short sample aims for,
_SHORT_PAIRS = (250, 1500)  # within these numbers of delivered pairs.
_LONGER = 4
_MARGIN = 0.02  # Of the infidelity that a demand allows, kept back for the error of a sample.
_WORTHLESS = -10.0


class Trial(NamedTuple):
    """`pairs` is the length of the sample that the tree's figures are from."""

    score: float
    design: Design
    tree: Tree
    pairs: float


@dataclass(slots=True)
class Bench:
    """What all climbs share. Work is counted in link pairs, so that the search repeats."""

    pool: Executor
    key: bool
    effort: float
    budget: float
    tried: list[Tree]
    spent: float = 0.0

    def short_pairs(self, tree: Tree, network: Network) -> int:
        least = sum(network.hardware.swap_success**-depth for depth in tree.leaf_depths)
        least *= 2 if any(tree.rounds or ()) else 1
        pairs = min(max(_SHORT_WORK / least, _SHORT_PAIRS[0]), _SHORT_PAIRS[1])
        return max(int(pairs * min(self.effort, 16) ** 0.5), 50)

    def sampled(
        self, network: Network, trees: Sequence[Tree], longer: float, seed: int
    ) -> list[Tree]:
        sizes = [int(longer * self.short_pairs(tree, network)) for tree in trees]
        found = list(self.pool.map(lambda t, pairs: network.sample(t, pairs, seed), trees, sizes))
        for tree, pairs in zip(found, sizes, strict=True):
            links = zip(network.links_on(tree.path), tree.attempt_rates_hz, strict=True)
            each_hz = [link.success * rate_hz for link, rate_hz in links]
            links_hz = max(each_hz) if tree.protocol == "sequential" else sum(each_hz)
            self.spent += _SET_UP + pairs * min(
                0.5 * links_hz / (tree.rate_hz or 1e-99) + 3 * len(tree.path), 1500
            )
        report_progress(min(self.spent / self.budget, 1.0), f"{len(self.tried):,} designs tried")
        return found

    def trials(
        self,
        network: Network,
        demand: Demand,
        options: Iterable[tuple[Network, Design]],
        longer: float,
        seed: int,
    ) -> list[Trial]:
        """The designs that fit their lines and differ, in the order given."""
        trees: dict[Tree, Design] = {}
        for line, design in options:
            if tree := built(line, design, demand):
                trees.setdefault(replace(tree, demand=demand.id), design)
        found = self.sampled(network, list(trees), longer, seed)
        self.tried += found
        return [
            Trial(self._score(network, demand, t), d, t, longer * self.short_pairs(t, network))
            for t, d in zip(found, trees.values(), strict=True)
        ]

    def _score(self, network: Network, demand: Demand, tree: Tree) -> float:
        """What the tree adds to the objective. Below 0, how far it is from being of any use."""
        if not tree.rate_hz > network.limits.min_rate_hz:
            return _WORTHLESS
        least = demand.min_fidelity or 0.0
        short = min(tree.fidelity - least - _MARGIN * (1 - least), 0.0) if least else 0.0
        short += min(tree.secret_fraction, 0.0) if self.key else 0.0
        if short < 0:  # A little for the rate keeps cutoffs from shrinking without end.
            return short - 1e-3 * math.log1p(min(tree.attempt_rates_hz) / tree.rate_hz)
        # Of two designs that are as fast, the one with the better pairs should win.
        return tree.secret_key_rate_hz if self.key else tree.rate_hz * tree.fidelity**0.03


class Climber:
    """`line` is the path alone, with the attempts and memories that the tree may take."""

    def __init__(self, bench: Bench, line: Network, demand: Demand) -> None:
        self._bench, self._line, self._demand = bench, line, demand
        self._scope = moves.scope_of(line, demand, bench.key or bool(demand.min_fidelity))
        self._seed = 0

    def trials(self, designs: Iterable[Design], longer: float = 1) -> list[Trial]:
        """All on one new seed."""
        self._seed += 1
        options = ((self._line, design) for design in dict.fromkeys(designs))
        return self._bench.trials(self._line, self._demand, options, longer, self._seed)

    def best_of(self, designs: Iterable[Design], longer: float) -> list[Trial]:
        return _ranked(self.trials(designs, longer))

    def grid(self, shapes: Sequence[Sequence[int]]) -> list[Trial]:
        """The best few starts, best first."""
        ranked = self.best_of(moves.starts(shapes, self._scope), 0.5)
        return self.best_of((trial.design for trial in ranked[:4]), 2)

    def climb(self, starts: Sequence[Design], work: float) -> list[Trial]:
        """The best designs found within about this much work, best first."""
        end, peaks = self._bench.spent + work, list[Design]()
        for start in starts:  # The result depends on the start, so several get a few steps.
            if not peaks or self._bench.spent < end - 0.65 * work:
                peaks.append(self._steps(start, False, self._bench.spent + 0.2 * work)[-1])
        passed = [trial.design for trial in self.best_of(peaks, _LONGER)[:1]]
        for fine in (False, True, False, True):
            passed += self._steps(passed[-1], fine, end)[1:] if passed else ()
        return self.best_of(passed[-5:], 2 * _LONGER)

    def _steps(self, design: Design, fine: bool, end: float) -> list[Design]:
        """The designs that it passes through, until no change gains or the work is done."""
        passed = [design]
        while self._bench.spent < end:
            offered = list(moves.moves(design, self._scope, fine))
            gained = False
            for batch in _batches(offered):
                if self._bench.spent < end and (better := self._step(design, batch)):
                    design, gained = better, True
                    passed.append(design)
            if not gained:
                break
        return passed

    def _step(self, design: Design, offered: Sequence[Callable[[Design], Design]]) -> Design | None:
        changes = {move(design): move for move in offered}
        trials = self.trials([design, *changes])
        if not trials or trials[0].design != design:
            return None
        gaining = [trial.design for trial in _ranked(trials[1:]) if trial.score > trials[0].score]
        if not gaining:
            return None
        together, finalists = gaining[0], gaining[:3]
        for count, other in enumerate(gaining[1:8], 2):
            together = changes[other](together)
            finalists += [together] if count in (2, 4, 8) else []
        held, *others = self.trials([design, *finalists], _LONGER)
        best = _ranked([held, *others])[0]
        return best.design if best.score > held.score + 0.002 * abs(held.score) else None


def _ranked(trials: Iterable[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: -trial.score)


def _batches(offered: Sequence[moves.Move]) -> Iterator[Sequence[moves.Move]]:
    count = math.ceil(len(offered) / 40)
    return (offered[start::count] for start in range(count))
