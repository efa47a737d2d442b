"""The director's state: the demands, the installed trees, and one version number for all of it.

Each method that changes something also notes the change in the step's record, so that what is
stored cannot drift from what is in memory. Mappings are replaced and never changed in place, so a
`View` or a `PlanningRequest` can share them without a copy.
"""

import itertools
import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from swaptree._directing import policy
from swaptree._directing.messages import Effects, Listed, Now, Replan, Stored
from swaptree._directing.monitor import LinkMonitor
from swaptree._directing.progress import Progress
from swaptree._directing.world import Limit, LinkKey, NetworkState, World
from swaptree._model.records import Demand
from swaptree._model.tree import Tree
from swaptree._protocols.installation import Installation, installation_of

# When many agents connect at once, a re-plan's reason keeps only its first and last few changes.
_MOST_REASONS = 20
_FIRST_REASONS = 10
_LAST_REASONS = 5


class DirectorState:
    """All that the director knows about the network, its demands and its trees."""

    def __init__(self, stored: Stored, seed: int) -> None:
        self._seed = seed
        # The time of the present step, and the effects that it has had so far.
        self.now = Now(0.0)
        self.effects = Effects()

        # The network's condition, and which nodes have agents. None has one at the start.
        attached: dict[str, Limit] | None = None
        if stored.connected is not None:
            attached = {}
        expected = frozenset(stored.connected or ())
        self.world = World(stored.scenario, stored.state, attached, expected)
        # The capacities that agents check trees against. This follows `world.network` only at a
        # plan or a change of capacity, so the installed trees always fit it.
        self.network = self.world.network
        # Watches the counts of the installed trees' links.
        self.monitor = LinkMonitor()

        # The demands that have not finished, by id.
        self.progress: Mapping[str, Progress] = {each.demand.id: each for each in stored.progress}
        # The trees that the agents should hold, by id. Each one's demand is in `progress`.
        self.installations: Mapping[str, Installation] = {
            tree.id: self._installation_of(tree) for tree, _ in stored.trees
        }
        # The model time at which each tree started. A tree starts when all its agents hold it.
        self.starts: Mapping[str, float] = {
            tree.id: start_s for tree, start_s in stored.trees if start_s is not None
        }
        # The ids for new trees. No id is ever used twice.
        taken = set(self.installations)
        names = (f"t{number}" for number in itertools.count(stored.last_tree + 1))
        self._unused_ids = (name for name in names if name not in taken)

        # The demands that have lost a tree since a repair or a re-plan was last asked for.
        self.hit: set[str] = set()
        # The changes, in words, that no repair or re-plan has been asked to deal with yet.
        self.reasons: list[str] = []
        # To *list* a re-plan is to append it to the history that users see. This is what the next
        # will list: the trees that have stopped, each with whether a failure cut it off,
        # and the demands that have missed a deadline.
        self._unlisted = list(stored.unlisted)
        self._missed: list[str] = []

        # The version rises with every change that calls for a plan, and with every plan that is
        # installed. The other three are the version at which each thing last happened.
        self.version = 0
        self.changed_at = 0  # Any change that calls for a plan.
        self.endangered_at = 0  # A risky change, which may make the trees of a plan unusable.
        self.installed_at = 0  # The installation of a plan.

    @property
    def trees(self) -> list[Tree]:
        """The installed trees."""
        return [installation.tree for installation in self.installations.values()]

    @property
    def demands(self) -> list[Demand]:
        """The demands that have not finished."""
        return [each.demand for each in self.progress.values()]

    @property
    def is_live(self) -> bool:
        """Whether this is the service, where trees need agents and planning takes time."""
        return self.world.attached is not None

    def log(self, level: int, words: str, **details: object) -> None:
        """Ask the driver to log a line."""
        self.effects.logs.append((level, words, details))

    def call_for_plan(self, reason: str, risky: bool = False) -> None:
        """Note a change that calls for a re-plan.

        A change is `risky` if it may take away capacity that a plan under way counts on. To be
        safe, every change to a node or a link counts as risky, even one that adds capacity.
        """
        if reason not in self.reasons:
            self.reasons.append(reason)
        self.version += 1
        self.changed_at = self.version
        if risky:
            self.endangered_at = self.version

    # Demands.

    def add_demand(self, progress: Progress) -> None:
        """Add a demand, whose deadline may have been admitted already."""
        self.progress = {**self.progress, progress.demand.id: progress}
        self.effects.record.added.append(progress.demand)
        if progress.admitted:
            self.effects.record.marked.append(progress)

    def mark_demand(self, progress: Progress) -> None:
        """Note that a demand has finished, or that its deadline has been decided or has passed."""
        name = progress.demand.id
        self.progress = {**self.progress, name: progress}
        self.effects.record.marked.append(progress)
        # A miss is listed once: when the demand becomes overdue, or else when it finishes late.
        listed_before = progress.overdue and progress.finished
        if progress.missed and not progress.refusal and not listed_before:
            self._missed.append(name)
        if progress.finished:
            self.drop_demand(name)

    def drop_demand(self, name: str) -> None:
        """Forget a demand, and stop its trees."""
        self.progress = {other: each for other, each in self.progress.items() if other != name}
        self.stop([tree.id for tree in self.trees if tree.demand == name])

    # The network.

    def set_network_state(self, new: NetworkState) -> None:
        """Take the network's new condition, and stop or update the trees that it affects."""
        old = self.world.state
        self.world = replace(self.world, state=new)
        self.effects.record.state = new
        if new.situation != old.situation:
            self.stop_failed(new.situation.remeasured_since(old.situation))
        if new.situation.capacities != old.situation.capacities:
            self.stop_unfitting()
        if new.degraded != old.degraded:
            self.update_links()

    def update_links(self) -> None:
        """Give the running trees the true success probabilities of their links, which changed."""
        self.installations = {tree.id: self._installation_of(tree) for tree in self.trees}

    def _installation_of(self, tree: Tree) -> Installation:
        world = self.world
        return installation_of(world.scenario.network, tree, self._seed, world.state.degraded)

    # Trees.

    def start(self, names: Iterable[str]) -> None:
        """Start these trees now, unless they have started already or have been stopped."""
        waiting = (name for name in names if name in self.installations and name not in self.starts)
        starts = dict.fromkeys(waiting, self.now.model_s)
        self.starts = {**self.starts, **starts}
        self.effects.record.starts |= starts

    def stop(self, names: Collection[str], broken: bool = False) -> None:
        """Stop these trees at once. The next re-plan lists them as removed.

        A tree is `broken` if one of its agents gave it up.
        """
        if not names:
            return
        for name in names:
            tree = self.installations[name].tree
            cut_off = name in self.starts and (broken or any(map(self.world.lacks, tree.path)))
            self._unlisted.append((name, cut_off))
            self.hit.add(tree.demand)
            self.monitor.forget(name)
        gone = set(names)
        self.installations = {
            name: each for name, each in self.installations.items() if name not in gone
        }
        self.starts = {name: start_s for name, start_s in self.starts.items() if name not in gone}
        self.effects.record.stopped += names
        self.effects.record.facts["unlisted"] = list(self._unlisted)

    def stop_failed(self, remeasured: Collection[LinkKey] = ()) -> None:
        """Stop the trees over what has failed, and over links that differ from their plan."""
        situation = self.world.state.situation
        bad_links = situation.failed_links.union(remeasured)

        def has_failed(tree: Tree) -> bool:
            if any(name in situation.failed_nodes or self.world.lacks(name) for name in tree.path):
                return True
            return bool(bad_links) and not bad_links.isdisjoint(policy.links_of(tree))

        self.stop([tree.id for tree in self.trees if has_failed(tree)])

    def stop_unfitting(self) -> None:
        """Stop the trees that no longer fit, after a change of capacity. Fixed trees come first."""
        self.network = self.world.network
        with_fixed_trees = {tree.demand for tree in self.world.scenario.trees}
        fixed_first = sorted(self.trees, key=lambda tree: tree.demand not in with_fixed_trees)
        kept = {tree.id for tree in policy.healthy(self.network, self.demands, fixed_first)}
        self.stop([name for name in self.installations if name not in kept])

    def install(self, trees: Sequence[Tree], reasons: Sequence[str]) -> None:
        """Make these trees the plan, and list the re-plan. New trees come with no id."""
        kept = {tree.id for tree in trees}
        hit_before = set(self.hit)
        self.stop([name for name in self.installations if name not in kept])
        self.hit = hit_before  # A tree that the plan itself gave up needs no repair.

        added = tuple(replace(tree, id=next(self._unused_ids)) for tree in trees if not tree.id)
        new_installations = {tree.id: self._installation_of(tree) for tree in added}
        self.installations = {**self.installations, **new_installations}
        self.network = self.world.network
        self.version += 1
        self.installed_at = self.version
        self._list(
            Replan(
                time_s=self.now.model_s,
                reason=_joined(reasons),
                removed=tuple(name for name, _ in self._unlisted),
                added=added,
                rate_hz=sum(tree.rate_hz for tree in trees),
            )
        )

    def _list(self, replan: Replan) -> None:
        """Record and log a re-plan, with all that has been waiting to be listed."""
        record = self.effects.record
        cut = [name for name, cut_off in self._unlisted if cut_off]
        record.listed.append(Listed(replan, cut, self._missed))
        self._unlisted = []
        self._missed = []
        record.facts["unlisted"] = []
        record.facts["connected"] = [*(self.world.attached or ()), *self.world.expected]
        added = [tree.id for tree in replan.added]
        self.log(
            logging.INFO, "replanned", reason=replan.reason, removed=replan.removed, added=added
        )


def _joined(reasons: Sequence[str]) -> str:
    """Return the reasons for a re-plan as one line, without the middle of a very long list."""
    if len(reasons) > _MOST_REASONS:
        hidden = len(reasons) - _FIRST_REASONS - _LAST_REASONS
        reasons = [*reasons[:_FIRST_REASONS], f"{hidden} more changes", *reasons[-_LAST_REASONS:]]
    return "; ".join(reasons)
