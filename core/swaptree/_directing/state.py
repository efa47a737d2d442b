"""The director's books: the demands and the trees, with each change noted for storing.

Every mapping is replaced and never changed, so a view of it costs nothing.
"""

import itertools
import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from swaptree._directing import policy
from swaptree._directing.messages import Effects, Listed, Now, Replan, Stored
from swaptree._directing.monitor import LinkMonitor
from swaptree._directing.progress import Progress
from swaptree._directing.world import LinkKey, World
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._protocols.installation import Installation, installation_of


class DirectorState:
    """`hit` are the demands that have lost a tree since the last plan was asked for."""

    def __init__(self, stored: Stored, seed: int) -> None:
        attached = None if stored.connected is None else {}  # type: ignore[var-annotated]
        self.world = World(
            stored.scenario, stored.state, attached, frozenset(stored.connected or ())
        )
        self.network = self.world.network  # As of the last plan, or change of capacity.
        self.now, self.out, self.monitor = Now(0.0), Effects(), LinkMonitor()
        self._seed, self._unlisted = seed, list(stored.unlisted)
        self.progress: Mapping[str, Progress] = {each.demand.id: each for each in stored.progress}
        self.installations: Mapping[str, Installation] = {
            t.id: self.installation(t) for t, _ in stored.trees
        }
        self.starts: Mapping[str, float] = {t.id: s for t, s in stored.trees if s is not None}
        self.hit: set[str] = set()
        self.installs, self._missed = 0, list[str]()
        taken, numbers = set(self.installations), itertools.count(stored.last_tree + 1)
        self._ids = (f"t{number}" for number in numbers if f"t{number}" not in taken)

    @property
    def trees(self) -> list[Tree]:
        return [installation.tree for installation in self.installations.values()]

    @property
    def demands(self) -> list[Demand]:
        return [each.demand for each in self.progress.values()]

    def installation(self, tree: Tree) -> Installation:
        return installation_of(
            self.world.scenario.network, tree, self._seed, self.world.state.degraded
        )

    def log(self, level: int, words: str, **details: object) -> None:
        self.out.logs.append((level, words, details))

    def add(self, progress: Progress) -> None:
        self.progress = {**self.progress, progress.demand.id: progress}
        self.out.record.added.append(progress.demand)
        self.out.record.marked += [progress] * progress.admitted

    def mark(self, progress: Progress) -> None:
        """A demand has finished, or its deadline has been decided or has passed."""
        name = progress.demand.id
        self.progress = {**self.progress, name: progress}
        self.out.record.marked.append(progress)
        if progress.missed and not progress.refusal and progress.overdue != progress.finished:
            self._missed.append(name)
        if progress.finished:
            self.drop(name)

    def drop(self, name: str) -> None:
        self.progress = {other: each for other, each in self.progress.items() if other != name}
        self.stop([tree.id for tree in self.trees if tree.demand == name])

    def stop(self, names: Collection[str], broken: bool = False) -> None:
        """At once. The next re-plan lists them."""
        if not names:
            return
        for name in names:
            tree = self.installations[name].tree
            cut = name in self.starts and (broken or any(map(self.world.lacks, tree.path)))
            self._unlisted.append((name, cut))
            self.hit.add(tree.demand)
            self.monitor.forget(name)
        gone = set(names)
        self.installations = {
            name: installation
            for name, installation in self.installations.items()
            if name not in gone
        }
        self.starts = {name: s for name, s in self.starts.items() if name not in gone}
        self.out.record.stopped += names
        self.out.record.facts["unlisted"] = list(self._unlisted)

    def stop_failed(self, remeasured: Collection[LinkKey] = ()) -> None:
        """Those over what has failed, or has other figures than they were planned with."""
        situation = self.world.state.situation
        links = situation.failed_links.union(remeasured)
        self.stop(
            [
                tree.id
                for tree in self.trees
                if any(
                    name in situation.failed_nodes or self.world.lacks(name) for name in tree.path
                )
                or (links and not links.isdisjoint(policy.links_of(tree)))
            ]
        )

    def stop_unfitting(self) -> None:
        """After a change of capacity. The scenario's own trees keep their room first."""
        self.network, fixed = self.world.network, {t.demand for t in self.world.scenario.trees}
        trees = sorted(self.trees, key=lambda tree: tree.demand not in fixed)
        kept = {tree.id for tree in policy.healthy(self.network, self.demands, trees)}
        self.stop([name for name in self.installations if name not in kept])

    def retune(self) -> None:
        """The physical links have changed."""
        self.installations = {
            name: self.installation(installation.tree)
            for name, installation in self.installations.items()
        }

    def start(self, names: Iterable[str]) -> None:
        starts = {
            n: self.now.model_s for n in names if n in self.installations and n not in self.starts
        }
        self.starts = {**self.starts, **starts}
        self.out.record.starts |= starts

    def install(self, trees: Sequence[Tree], reasons: list[str]) -> None:
        """Make these the plan. New ones have no id yet."""
        kept, hit = {tree.id for tree in trees}, set(self.hit)
        self.stop([name for name in self.installations if name not in kept])
        if len(reasons) > 20:
            reasons[10:-5] = [f"{len(reasons) - 15} more changes"]
        replan = Replan(
            time_s=self.now.model_s,
            reason="; ".join(reasons),
            removed=tuple(name for name, _ in self._unlisted),
            added=tuple(replace(tree, id=next(self._ids)) for tree in trees if not tree.id),
            rate_hz=sum(tree.rate_hz for tree in trees),
        )
        record, cut = self.out.record, [name for name, cut in self._unlisted if cut]
        record.listed.append(Listed(replan, cut, self._missed))
        record.facts |= {
            "unlisted": [],
            "connected": [*(self.world.attached or ()), *self.world.expected],
        }
        self.installations = {
            **self.installations,
            **{tree.id: self.installation(tree) for tree in replan.added},
        }
        self.network, self.hit, self._unlisted, self._missed = self.world.network, hit, [], []
        self.installs += 1
        added = [tree.id for tree in replan.added]
        self.log(
            logging.INFO, "replanned", reason=replan.reason, removed=replan.removed, added=added
        )
