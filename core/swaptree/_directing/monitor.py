"""Notices from the agents' counts that a link's success probability is not what was planned.

Each link is watched by two CUSUM tests, one for a fall and one for a rise. Each test adds up the
log-likelihood ratio of the link's pairs, taken as Poisson counts, and never goes below 0. When one
passes its threshold, the link is measured on fresh counts, because those that raised the alarm mix
the time before the change with the time after.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from swaptree._directing.policy import links_of
from swaptree._directing.world import LinkKey
from swaptree._model.tree import Tree, as_run
from swaptree._network.network import Network
from swaptree._protocols.messages import LinkCount

REPORT_S = 1.0  # The model time between two reports of the links' counts.

# The fall and the rise, as factors on the planned success, that the two tests are best at finding.
_RATIOS = (0.6, 1.6)
_THRESHOLD = 20.0  # With this, a steady link raises an alarm less than once in e^20 reports.
# A measurement of this many pairs is good to 8%. A link that has nearly died would never give
# them, so the measurement also ends when the plan expected twice as many.
_ENOUGH_PAIRS = 150
# A smaller change than this could be the error of that measurement, and is not worth a re-plan.
_SIGNIFICANT = 0.2


@dataclass(slots=True)
class _Watch:
    """The test of one link.

    Attributes:
        sums: The CUSUM statistic for each of `_RATIOS`.
        measuring: Whether an alarm has been raised, so that the link is being measured.
        attempts: The attempts since the alarm.
        pairs: The pairs since the alarm.
    """

    sums: list[float] = field(default_factory=lambda: [0.0] * len(_RATIOS))
    measuring: bool = False
    attempts: float = 0.0
    pairs: int = 0


def _attempt_weight(network: Network, tree: Tree, place: int) -> float:
    """Return how many attempts at the link's own bright states one of this tree's is worth."""
    link = network.neighbours(tree.path[place]).get(tree.path[place + 1])
    if not link or not link.success:
        return 1.0
    return as_run(tree, place, link).success / link.success


class LinkMonitor:
    """Pools the counts of all trees over each link, and tests them against the plan."""

    def __init__(self) -> None:
        self._watches: dict[LinkKey, _Watch] = {}
        # The last running totals of each tree, by the link's place in its path.
        self._totals: dict[str, dict[int, LinkCount]] = {}
        # The trees whose totals did not start from 0 while this monitor watched.
        self._resumed: set[str] = set()

    def resume(self, tree: str) -> None:
        """Note that a tree ran before the monitor did, so its first counts are only a baseline."""
        self._resumed.add(tree)

    def forget(self, tree: str) -> None:
        """Drop the totals of a tree that has stopped."""
        self._totals.pop(tree, None)
        self._resumed.discard(tree)

    def observe(
        self, network: Network, reports: Iterable[tuple[Tree, Iterable[LinkCount]]]
    ) -> dict[LinkKey, float]:
        """Take trees' running totals, and return the new success of each link that has changed."""
        attempts: dict[LinkKey, float] = defaultdict(float)
        pairs: dict[LinkKey, int] = defaultdict(int)
        for tree, counts in reports:
            keys = links_of(tree)
            for place, new_attempts, new_pairs in self._increments(tree, counts):
                attempts[keys[place]] += new_attempts * _attempt_weight(network, tree, place)
                pairs[keys[place]] += new_pairs
        changed = {}
        for key in sorted(attempts):
            link = network.neighbours(key[0]).get(key[1])
            if link is None:
                continue
            success = self._test(key, link.success, attempts[key], pairs[key])
            if success is not None:
                changed[key] = success
        return changed

    def _increments(
        self, tree: Tree, counts: Iterable[LinkCount]
    ) -> Iterator[tuple[int, float, int]]:
        """Yield each reported link's place, and its attempts and pairs since its last report."""
        totals = self._totals.setdefault(tree.id, {})
        for count in counts:
            if not 0 <= count.link < len(tree.leaf_depths):
                continue
            baseline = LinkCount(count.link, 0, 0)
            if tree.id in self._resumed:
                baseline = count
            before = totals.get(count.link, baseline)
            totals[count.link] = count
            yield count.link, count.attempts - before.attempts, count.pairs - before.pairs

    def _test(self, key: LinkKey, planned: float, attempts: float, pairs: int) -> float | None:
        """Add new counts to a link's test. Return its success if it has just been found changed."""
        watch = self._watches.setdefault(key, _Watch())
        if not watch.measuring:
            watch.sums = [
                max(0.0, total + pairs * math.log(ratio) - attempts * planned * (ratio - 1))
                for total, ratio in zip(watch.sums, _RATIOS, strict=True)
            ]
            watch.measuring = max(watch.sums) > _THRESHOLD
            return None

        watch.attempts += attempts
        watch.pairs += pairs
        if max(watch.pairs, watch.attempts * planned / 2) < _ENOUGH_PAIRS:
            return None
        del self._watches[key]
        success = min(watch.pairs / max(watch.attempts, 1), 1.0)
        if abs(success - planned) <= _SIGNIFICANT * planned:
            return None
        return success


def describe_measurement(network: Network, key: LinkKey, success: float) -> str:
    """Return a link's changed success in words, as the reason for a re-plan."""
    planned = network.neighbours(key[0])[key[1]].success
    return f"link {key[0]} - {key[1]} measures a success of {success:.3g}, not {planned:.3g}"
