"""The service in one process, on a virtual clock: the real director and store, and mock agents.

A script is a setup and a list of actions. `check` plays it and tests the invariants
after every step, and `shrunk` makes a failing one short.
"""

import collections
import contextlib
import functools
import heapq
import itertools
import math
import random
import sqlite3
from dataclasses import replace

import swaptree
from support.scenarios import demand, links
from swaptree._directing import messages as m
from swaptree._directing.director import Director
from swaptree._model.records import Demand, Event
from swaptree._planning.planner import Planner
from swaptree._plugins.registry import entries_for, registry
from swaptree._protocols.messages import Delivered
from swaptree_controller._storing import database, deliveries, reopening, store

NODES = "ABCDE"
FIBRES = ("AB", "BC", "CD", "DE", "EA", "BD")
SILENCE_S, REPORT_S, SETTLING_S = 5.0, 0.5, 70.0
_plans = {}


def _find(network, asked, most_links):
    """A balanced tree on the fewest links."""
    paths = [[asked.source]]
    for path in paths:
        if path[-1] == asked.destination:
            tree = network.tree(path, halves=True)
            return tree if network.allows(tree) else None
        for name in network.neighbours(path[-1]) if len(path) <= most_links else ():
            usable = network.attempt_rate_hz(name) and network.memories(name) > (
                name != asked.destination
            )
            paths += [[*path, name]] * bool(usable and name not in path)
    return None


def _solver(most_links):
    def solve(network, demands, objective):
        has = [(network.attempt_rate_hz(n), network.memories(n)) for n in network.nodes]
        asked = [replace(each, pairs=None, deadline_s=None) for each in demands]
        key = (most_links, objective, network.links, *has, *asked)
        if key not in _plans:  # Most of a schedule's time would go here.
            find = functools.partial(_find, most_links=most_links)
            _plans[key] = swaptree.iterate(network, demands, find, objective, exact=True)
        return swaptree.Solution(_plans[key])

    return solve


def _algorithm(name, most_links, **fields):
    find = functools.partial(_find, most_links=most_links)
    return swaptree.Algorithm(name, "", find, _solver(most_links), **fields)


QUICK = entries_for("tests", _algorithm("quick", 4))[0]
HASTY = entries_for("tests", _algorithm("hasty", 1))[0]  # It cannot serve every demand.
SLOW = entries_for("tests", _algorithm("slow", 4, stand_in="hasty"))[0]


@contextlib.contextmanager
def with_stand_in():
    registry().entries["algorithm"]["hasty"] = HASTY
    try:
        yield
    finally:
        del registry().entries["algorithm"]["hasty"]


@functools.cache
def scenario(fixed, variant=0):
    """One short link is far faster than the others, which so add little to a total."""
    fibres = links(
        " ".join(f"{a}-{b}:{5 if a == 'A' else 60}" for a, b in FIBRES[: 6 - variant % 2])
    )
    document = {"links": fibres, "hardware": {"memories": 3 + variant // 2, "swap_success": 0.8}}
    document["hardware"] |= {"optical_bsm_success": 0.1, "attempt_time_s": 2e-5}
    if fixed:
        document |= {"trees": [{"path": list("BCD")}], "demands": [demand("B", "D", id="fixed")]}
    return swaptree.load(document)


def script(seed):
    rng = random.Random(seed)

    def action():
        ends, node, fibre = "".join(rng.sample(NODES, 2)), rng.choice(NODES), rng.choice(FIBRES)
        return rng.choice(
            [
                *[("add", ends, None, None)] * 2,
                ("add", ends, rng.choice([1, 5, 40]), None),
                *[("add", ends, rng.choice([3, 30, 300]), rng.choice([4, 30, 1e6]))] * 2,
                ("remove", rng.randrange(4)),
                ("fault", rng.choice(["fail_node", "restore_node"]), node),
                ("fault", rng.choice(["fail_link", "restore_link"]), fibre),
                ("capacity", node, rng.choice([1, 2, 3])),
                ("agent", node, rng.random() < 0.5),
                ("break", rng.randrange(4)),
                ("apply", rng.random() < 0.5, rng.randrange(4)),
                ("crash", rng.choice(["now", "before storing", "after storing"]), rng.randrange(3)),
                ("plans", rng.choice(["late", "failed"]), rng.randint(1, 3)),
                *[("wait", rng.choice([0.01, 0.03, 0.1, 1.0, 6.0]))] * 5,
            ]
        )

    setup = rng.choice(["total", "fair"]), rng.random() < 0.4, rng.random() < 0.4
    return setup, [action() for _ in range(rng.randint(4, 18))]


class Crash(Exception):
    pass


class Service:
    def __init__(self, objective, fixed, slow):
        self.db, self.given = sqlite3.connect(":memory:"), scenario(fixed)
        self.db.executescript(database._SCHEMA)
        self.planner = Planner(SLOW if slow else QUICK, objective, "waiting", {}, True)
        self.time_s, self.order, self.names = 0.0, itertools.count(), itertools.count(1)
        self.agents, self.made, self.backlog = set(NODES), {}, []
        self.acknowledged, self.removed, self.stored_pairs = {}, set(), 0
        self.crash, self.troubles, self.harmed_s, self.promised_s = None, [], -1.0, {}
        self.report_s = REPORT_S
        self.start()

    def start(self):
        with self.db:
            stored, _ = reopening.opened(self.db, self.given, 1)
        self.director = Director(stored, self.planner, "bell", 1, SILENCE_S)
        self.queue, self.wake_s, self.calls = [], 0.0, {}
        self.step(m.Started())
        for node in sorted(self.agents):
            self.later(0.01, m.Attached({node: (None, None)}))

    def later(self, delay_s, news):
        heapq.heappush(self.queue, (self.time_s + delay_s, next(self.order), news))

    def step(self, news):
        effects = self.director.step(m.Now(self.time_s, self.time_s, 1.0), news)
        if effects.record != m.Record():
            crash = self.crash[0] if self.crash and not self.crash[1] else None
            self.crash = (self.crash[0], self.crash[1] - 1) if self.crash and not crash else None
            if crash != "before storing":
                with self.db:
                    store.write(self.db, effects.record)
            if crash:
                raise Crash
        self.view, self.wake_s = self.director.view, effects.wake_s
        for ask in effects.tasks:
            trouble = self.troubles.pop() if self.troubles else None
            self.harmed_s = self.time_s + 8 if trouble else self.harmed_s
            delay_s = 8.0 if trouble == "late" else 2.0 if ask.kind == "tune" else 0.05
            answer = (None, "it gave up") if trouble == "failed" else (ask.work(),)
            self.later(delay_s, m.Answered(ask.kind, *answer, seconds=0.05))
        for ticket, refusal in effects.replies:
            if (event := self.calls.pop(ticket, None)) and not refusal and event.demand:
                self.acknowledged[event.demand.id] = event.demand
        ready = [
            name
            for name in self.view.installations
            if name not in self.view.starts and self.runs(name)
        ]
        if ready and not isinstance(news, m.Accepted):
            self.later(0.01, m.Accepted(ready))
        if effects.record != m.Record():
            self.check_step(effects.record)

    def runs(self, tree):
        return self.agents.issuperset(self.view.installations[tree].tree.path)

    def safely(self, work):
        try:
            work()
        except Crash:
            self.harmed_s = max(self.harmed_s, self.time_s)
            self.start()

    def wait(self, seconds):
        end_s, steps = self.time_s + seconds, 0
        while True:
            due_s = min(self.queue[0][0] if self.queue else end_s + 1, self.wake_s, self.report_s)
            if due_s > end_s:
                self.time_s = end_s
                return
            self.time_s, steps = max(self.time_s, due_s), steps + 1
            assert steps < 400 + 100 * seconds, "it never comes to rest"
            if self.queue and self.queue[0][0] == due_s:
                self.safely(lambda: self.step(heapq.heappop(self.queue)[2]))
            elif self.wake_s == due_s:
                self.safely(lambda: self.step(m.Tick(2 * REPORT_S)))
            else:
                self.safely(self.report)

    def report(self):
        """Trees make pairs at their predicted rates. A source resends until it is told."""
        owed = {
            name: p.demand.pairs - p.pairs
            for name, p in self.view.progress.items()
            if p.demand.pairs
        }
        self.report_s = self.time_s + (REPORT_S if owed or self.backlog else 3.0)
        for name, start_s in self.view.starts.items():
            tree, (number, last_s) = (
                self.view.installations[name].tree,
                self.made.get(name, (0, start_s)),
            )
            count = int((self.time_s - last_s) * tree.rate_hz)
            for extra in range(min(count, owed.get(tree.demand, 0) + 2) if self.runs(name) else 0):
                number += 1
                self.backlog.append(
                    Delivered(name, number, last_s + (extra + 1) / tree.rate_hz, 0.9, 0.1, 0.1)
                )
            self.made[name] = number, last_s + count / tree.rate_hz
        if self.backlog:
            with self.db:
                kept = deliveries.write_deliveries(self.db, NODES, self.backlog, None)
            assert kept.last >= self.stored_pairs
            self.stored_pairs = kept.last
            self.step(m.Progressed(kept.progress))
            self.backlog = []

    def call(self, news, event=None):
        self.calls[ticket := next(self.order)] = event
        with contextlib.suppress(swaptree.InputError):
            self.step(news._replace(ticket=ticket))

    def act(self, kind, *values):
        harmful = kind in ("fault", "capacity", "agent", "break", "apply")
        self.harmed_s = max(self.harmed_s, self.time_s) if harmful else self.harmed_s
        if kind == "add":
            ends, pairs, deadline_s = values
            asked = Demand(*ends, id=f"d{next(self.names)}", pairs=pairs, deadline_s=deadline_s)
            self.call(m.Asked(event := Event(0, "add_demand", demand=asked)), event)
        elif kind == "remove" and self.view.progress:
            name = sorted(self.view.progress)[values[0] % len(self.view.progress)]
            self.removed.add(name)
            self.call(m.Asked(Event(0, "remove_demand", demand_id=name)))
        elif kind == "fault":
            self.call(m.Asked(Event(0, values[0], tuple(values[1]))))
        elif kind == "capacity":
            self.call(m.Asked(Event(0, "set_capacity", (values[0],), memories=values[1])))
        elif kind == "agent" and values[1] != (values[0] in self.agents):
            self.agents ^= {values[0]}
            self.later(
                0.01,
                m.Attached({values[0]: (None, None)})
                if values[1]
                else m.Detached(values[0], "died"),
            )
        elif kind == "break" and self.view.installations:
            tree = list(self.view.installations.values())[
                values[0] % len(self.view.installations)
            ].tree
            self.step(m.Broke(tree.id, *tree.path[:2], "no answer"))
        elif kind == "apply":
            new = scenario(*values)
            added = [] if store.find_demand(self.db, "fixed") else list(new.demands)
            self.call(m.Applied(new, added, "a network was applied"))
        elif kind == "crash" and values[0] == "now":
            raise Crash
        elif kind == "crash":
            self.crash = values
        elif kind == "plans":
            self.troubles += [values[0]] * values[1]
        elif kind == "wait":
            self.wait(*values)

    def check_step(self, record):
        """With sums of its own, where the director's could hide a fault."""
        view, network = self.view, self.view.world.scenario.network
        situation, attempts, memories = (
            view.world.state.situation,
            collections.Counter(),
            collections.Counter(),
        )
        for installation in view.installations.values():
            assert installation.tree.demand in view.progress, "a tree has no demand"
            for ends, rate_hz in zip(
                itertools.pairwise(installation.tree.path),
                installation.tree.attempt_rates_hz,
                strict=True,
            ):
                assert ends[1] in network.neighbours(ends[0]), "a tree runs over no link"
                assert tuple(sorted(ends)) not in situation.failed_links, (
                    "a tree runs over a failed link"
                )
                attempts.update(dict.fromkeys(ends, rate_hz))
                memories.update(ends)
        for node in memories:
            assert node not in situation.failed_nodes, "a tree runs over a failed node"
            assert node in view.world.attached or node in view.world.expected, "a tree has no agent"
            most = situation.capacities.get(node, (None, network.memories(node)))[1]
            assert memories[node] <= most and attempts[node] < 50_000.1, "a node is overfilled"
        running = {name for (name,) in self.db.execute("SELECT id FROM trees WHERE NOT removed")}
        assert running == view.installations.keys(), "the file holds other trees"
        counts = dict(
            self.db.execute(
                "SELECT demand, count(*) FROM deliveries JOIN trees ON id = tree GROUP BY 1"
            )
        )
        for name, asked in self.acknowledged.items():
            found = store.find_demand(self.db, name, listed=name not in self.removed)
            assert found and found.demand == asked, "an acknowledged demand is lost"
            assert found.pairs == counts.get(name, 0) <= (asked.pairs or 1e99), "a count is wrong"
        assert sum(counts.values()) >= self.stored_pairs, "acknowledged pairs are lost"
        for each in record.marked:
            if each.admitted:
                self.promised_s[each.demand.id] = self.time_s
        given_up = [each.demand.id for each in record.marked if each.missed and not each.refusal]
        for listed in record.listed:
            given_up += [
                n
                for n in self.promised_s
                if f"demand {n} is now out of reach" in listed.replan.reason
            ]
        for name in given_up:
            # A node that was left out comes back within 30 s, and an agent is missed after 5.
            assert self.harmed_s >= 0 and self.harmed_s > self.promised_s.get(name, 0) - 31, (
                "a deadline is given up with no cause"
            )

    def check_settled(self):
        view = self.view
        network, trees = (
            view.world.network,
            [installation.tree for installation in view.installations.values()],
        )
        assert (
            view.planned_version == view.version and view.starts.keys() == view.installations.keys()
        ), "it has not settled"
        installed = set()
        for event in store.read_events(self.db, 0, 10**9):
            installed = installed - set(event.removed) | {tree.id for tree in event.added}
        assert installed == view.installations.keys(), "the events tell of other trees"
        for fixed in view.world.scenario.trees:
            if fixed.demand in view.progress and network.fits(fixed):
                assert fixed.demand in {t.demand for t in trees}, (
                    "a fixed tree that fits is not running"
                )
        first = {t.demand for t in view.planner.fixed} | {
            n for n, p in view.progress.items() if p.admitted
        }
        left, had = network.after(t for t in trees if t.demand in first), collections.Counter()
        for tree in trees:
            had[tree.demand] += tree.rate_hz * (tree.demand not in first)
        fresh = collections.Counter()
        for tree in view.planner.solve(left, [d for d in view.demands if d.id not in first]).trees:
            fresh[tree.demand] += tree.rate_hz
        costless = all(fresh[name] >= rate_hz * (1 - 1e-9) for name, rate_hz in had.items())
        assert not (costless and fresh.keys() - had.keys()), (
            "a further demand could be served for nothing"
        )

    def settle(self):
        self.crash, self.troubles = None, []
        for _ in range(int(SETTLING_S)):
            self.wait(1.0)
            retrying = self.director._schedule.due_s < math.inf  # After a plan that failed.
            idle = not (self.queue or retrying) and self.view.planned_version == self.view.version
            if idle and not (self.view.world.quarantined or self.view.world.expected):
                return


def check(setup, actions):
    service = Service(*setup)
    try:
        service.wait(0.5)
        for action in actions:
            service.safely(functools.partial(service.act, *action))
        service.settle()
        service.check_settled()
    finally:
        service.db.close()


def failure(setup, actions):
    """What goes wrong, or None."""
    try:
        check(setup, actions)
    except Exception as error:
        return f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"
    return None


def shrunk(setup, actions):
    """The script without every action that its failure does not need."""
    cause, before = failure(setup, actions), None
    while before != actions:
        before = actions
        for index in reversed(range(len(actions))):
            if failure(setup, fewer := actions[:index] + actions[index + 1 :]) == cause:
                actions = fewer
    return cause, setup, actions
