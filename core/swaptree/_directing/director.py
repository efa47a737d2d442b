"""The director itself, with one handler for each kind of input.

The package's docstring says how it works as a whole. A handler changes the state, stops the trees
that its input has made unusable, and calls for a plan. Planning is asked for only on a tick or an
answer, so that changes which come together are planned together.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

from swaptree._directing import messages as m
from swaptree._directing.admission import Admission
from swaptree._directing.monitor import describe_measurement
from swaptree._directing.progress import Progress
from swaptree._directing.quarantine import Quarantine
from swaptree._directing.replanning import ReplanningSchedule
from swaptree._directing.state import DirectorState
from swaptree._directing.tasks import PlanningTasks
from swaptree._directing.world import NO_LIMIT, describe, name_nodes
from swaptree._errors import InputError
from swaptree._model.records import Demand, Event
from swaptree._model.tree import Tree
from swaptree._planning.planner import Planner
from swaptree._protocols.installation import installation_of
from swaptree._scenario.scenario import Scenario

# One failure breaks several trees, whose agents report within milliseconds of each other. Waiting
# this long before planning gets them all into one plan, and adds little to a repair.
_GATHER_S = 0.02
# How often to look at a deadline that has passed while its last pairs may still be on their way.
_POLL_S = 0.1
# An agent's words for why a tree broke are cut to this length in the reason for a re-plan.
_LONGEST_CAUSE = 200


class Director:
    """The state machine that decides which trees run.

    Args:
        stored: The network, demands and trees to start from.
        planner: The algorithm and its settings.
        backend: The name of the physics back end, which has to be able to run the trees.
        seed: The seed from which each tree's random numbers follow.
        agent_timeout_s: The real time after which a silent agent counts as not coming.
    """

    def __init__(
        self,
        stored: m.Stored,
        planner: Planner,
        backend: str,
        seed: int,
        agent_timeout_s: float = 0.0,
    ) -> None:
        self._state = DirectorState(stored, seed)
        self._tasks = PlanningTasks(self._state, planner, backend)
        self._schedule = ReplanningSchedule(self._state, self._tasks)
        self._admission = Admission(self._state, self._tasks)
        self._quarantine = Quarantine()
        # The (accused, accuser) nodes of the trees that have broken since planning was last asked.
        self._complaints: set[tuple[str, str]] = set()

        self._agent_timeout_s = agent_timeout_s
        # After a restart, trees keep running until this real time while their agents reconnect.
        self._reconnect_until_s = -math.inf
        # Until this real time more agents may attach, so the scenario's deadlines are not decided.
        self._admit_after_s = -math.inf
        # Planning is due, and waits until this real time for further changes. Else it is infinite.
        self._gather_until_s = math.inf

    @property
    def view(self) -> m.View:
        """A snapshot of what should run, and of all that may be shown."""
        state = self._state
        return m.View(
            world=state.world,
            planner=self._tasks.planner,
            progress=state.progress,
            installations=state.installations,
            starts=state.starts,
            network=state.network,
            outlook=self._schedule.outlook,
            sampled=self._schedule.sampled,
            planning_s=self._tasks.planning_s,
            version=state.changed_at,
            planned_version=self._schedule.planned_version,
        )

    def step(self, now: m.Now, message: m.Input) -> m.Effects:
        """Handle one input, and return what the driver must do.

        Raises:
            InputError: If a client asks for something impossible. Nothing has changed then.
        """
        self._state.now = now
        self._state.effects = m.Effects()
        match message:
            case m.Started():
                self._on_started()
            case m.Tick():
                self._on_tick(message)
            case m.Answered():
                self._on_answered(message)
            case m.Asked():
                self._on_asked(message)
            case m.Applied():
                self._on_applied(message)
            case m.Progressed():
                self._on_progressed(message)
            case m.Attached():
                self._on_attached(message)
            case m.Detached():
                self._on_detached(message)
            case m.Accepted():
                self._state.start(message.trees)
            case m.Broke():
                self._on_broke(message)
            case m.Counted():
                self._on_counted(message)
        self._state.effects.wake_s = min(self._planning_time_s(), *self._timers_s())
        return self._state.effects

    # Time.

    def _on_started(self) -> None:
        """Keep the stored trees that still fit, and give their agents time to reconnect."""
        state = self._state
        self._reconnect_until_s = state.now.wall_s + self._agent_timeout_s
        self._admit_after_s = self._reconnect_until_s
        for name in state.installations:
            state.monitor.resume(name)
        state.stop_unfitting()
        state.call_for_plan("the controller started")

    def _on_tick(self, tick: m.Tick) -> None:
        """Act on every timer that has run out, and ask for the planning that is due."""
        self._play_scripted_events()
        self._end_quarantines()
        self._give_up_on_expected_agents()
        self._mark_overdue(tick.lag_s)
        self._ask_for_planning()

    def _play_scripted_events(self) -> None:
        """Make the scenario's events happen, up to the present model time."""
        state = self._state
        while (event := state.world.next_scripted_event) and event.at_s <= state.now.model_s:
            played = state.world.state.scripted + 1
            state.set_network_state(replace(state.world.state, scripted=played))
            try:
                self._make_happen(event)
            except InputError as error:  # A network without its nodes has been applied since.
                state.log(logging.WARNING, "event skipped", at_s=event.at_s, cause=str(error))

    def _end_quarantines(self) -> None:
        state = self._state
        for node in self._quarantine.release(state.now.wall_s):
            state.world = replace(state.world, quarantined=self._quarantine.nodes)
            state.call_for_plan(f"node {node} is tried again", risky=True)

    def _give_up_on_expected_agents(self) -> None:
        """Treat the nodes whose agents have not reconnected after a restart as failed."""
        state = self._state
        expected = state.world.expected
        if expected and state.now.wall_s >= self._reconnect_until_s:
            state.world = replace(state.world, expected=frozenset())
            self._lose_nodes(f"{name_nodes(sorted(expected))} did not come back")

    def _mark_overdue(self, lag_s: float) -> None:
        """Mark the deadlines that have passed, once all pairs from before them must be in."""
        state = self._state
        if state.now.wall_s < self._reconnect_until_s and not state.world.has_all_agents:
            return  # An agent that is still reconnecting may bring pairs that were in time.
        counted_until_s = state.now.model_s - lag_s
        for each in state.progress.values():
            if each.admitted and each.reservation(counted_until_s).within_s <= 0:
                self._mark(replace(each, overdue=True))

    def _planning_time_s(self) -> float:
        """Return the real time at which to ask for planning, after a wait for related changes."""
        wall_s = self._state.now.wall_s
        due_s = self._schedule.due_s
        if self._admission.waiting and not self._admission.is_deciding:
            due_s = wall_s
        if due_s > wall_s:
            self._gather_until_s = math.inf
            return due_s
        self._gather_until_s = min(self._gather_until_s, wall_s + _GATHER_S)
        return self._gather_until_s

    def _timers_s(self) -> Iterator[float]:
        """Yield the other real times at which a tick has something to do."""
        state = self._state
        model_s, wall_s, speed = state.now
        clock_is_running = speed > 0
        yield self._quarantine.next_release_s
        if state.world.expected:
            yield self._reconnect_until_s
        event = state.world.next_scripted_event
        if event is not None and clock_is_running:
            yield wall_s + (event.at_s - model_s) / speed
        for each in state.progress.values():
            if each.undecided and self._admit_after_s > wall_s:
                yield self._admit_after_s
            if each.undecided and not self._admission.is_deciding and self._can_decide(each.demand):
                yield wall_s
            if each.admitted and clock_is_running:
                yield wall_s + max(each.reservation(model_s).within_s / speed, _POLL_S)

    # Planning.

    def _on_answered(self, answer: m.Answered) -> None:
        """Hand a task's result to whoever asked for it, and ask for the next step."""
        request = self._tasks.finish(answer.kind)
        if answer.error:
            self._state.log(logging.ERROR, "planning failed", step=answer.kind, cause=answer.error)
        match answer.kind:
            case "repair" | "replan":
                self._schedule.on_plan(request, answer)
            case "admission":
                self._admission.on_answer(request, answer)
            case "explain":
                self._schedule.on_explanation(request, answer)
            case "tune":
                self._schedule.on_tuning(request, answer)
            case "advise":
                self._schedule.on_advice(request, answer)
        self._ask_for_planning()

    def _ask_for_planning(self) -> None:
        """Start every planning task that is due, the most urgent first."""
        state = self._state
        self._judge_complaints()
        self._schedule.ask_for_repair()
        undecided = (each.demand for each in state.progress.values() if each.undecided)
        self._admission.ask(next(filter(self._can_decide, undecided), None))
        if state.is_live:
            self._schedule.ask_for_replan()
            self._schedule.ask_for_follow_ups()
        elif not self._admission.is_deciding:
            # Answers come at once here, so all deadlines are decided first and get one re-plan.
            self._schedule.ask_for_replan()
        self._gather_until_s = math.inf

    def _can_decide(self, demand: Demand) -> bool:
        """Return whether enough agents are there to decide a deadline of the scenario fairly.

        That is so when all are, or when its two ends' are and no more have come for a while.
        """
        world = self._state.world
        if world.has_all_agents:
            return True
        attached = world.attached or {}
        has_both_ends = demand.source in attached and demand.destination in attached
        return has_both_ends and self._state.now.wall_s >= self._admit_after_s

    # Clients, demands and events.

    def _on_asked(self, asked: m.Asked) -> None:
        """Make a client's event happen. A demand with a deadline has to be admitted first."""
        demand = asked.event.demand
        if demand and demand.deadline_s:
            self._check_names(asked.event)
            self._admission.waiting.append((asked, demand))
            return
        self._make_happen(asked.event)
        effects = self._state.effects
        effects.record.requests.append((asked.request, demand.id if demand else ""))
        effects.replies.append((asked.ticket, None))

    def _check_names(self, event: Event) -> None:
        """Raise InputError if the event names a node or a link that the network does not have."""
        network = self._state.world.scenario.network
        network.links_on(event.nodes)
        if event.demand:
            network.links_on([event.demand.source])
            network.links_on([event.demand.destination])

    def _make_happen(self, event: Event) -> None:
        """Carry out an event, whether a client or the scenario's script asked for it."""
        state = self._state
        self._check_names(event)
        if event.demand:
            state.add_demand(Progress(event.demand))
        elif event.demand_id:
            # A finished demand has left the state, but the store lists it until it is removed.
            state.drop_demand(event.demand_id)
            state.effects.record.removed.append(event.demand_id)
        else:
            state.set_network_state(state.world.state.after(event, state.world.scenario.network))
        # The director is not told of a degraded link. It has to find that out from the counts.
        if event.kind != "degrade_link":
            state.call_for_plan(describe(event), risky=bool(event.nodes))

    def _on_applied(self, applied: m.Applied) -> None:
        """Replace the network, and keep every tree that the change does not touch."""
        state = self._state
        self._check_demands_keep_their_nodes(applied.scenario)
        old = state.world.scenario
        new = replace(applied.scenario, name=old.name, options=old.options, events=old.events)
        state.stop([tree.id for tree in state.trees if _is_touched(tree, old, new)])
        carried = state.world.state.carried(old.network, new.network)
        state.world = replace(state.world, scenario=new, state=carried)
        record = state.effects.record
        record.state = carried
        record.applied = applied.scenario
        for demand in applied.added:
            state.add_demand(Progress(demand))
        state.stop_unfitting()
        state.update_links()
        record.requests.append((applied.request, ""))
        state.effects.replies.append((applied.ticket, None))
        state.call_for_plan(applied.reason, risky=True)

    def _check_demands_keep_their_nodes(self, scenario: Scenario) -> None:
        """Raise InputError if a new network lacks an end of a present or waiting demand."""
        waiting = [demand for _, demand in self._admission.waiting]
        for demand in (*self._state.demands, *waiting):
            if gone := {demand.source, demand.destination} - scenario.network.nodes.keys():
                raise InputError(
                    f"nodes: demand {demand.id} needs {min(gone)!r}; keep that node, or remove the "
                    "demand first"
                )

    def _on_progressed(self, progressed: m.Progressed) -> None:
        """Take the new counts of stored pairs, and finish the demands that have all of theirs."""
        state = self._state
        updated = {}
        for each in progressed.progress:
            if before := state.progress.get(each.demand.id):
                updated[each.demand.id] = replace(before, pairs=each.pairs, done_s=each.done_s)
        state.progress = {**state.progress, **updated}
        for each in updated.values():
            if each.finished:
                self._mark(each)

    def _mark(self, progress: Progress) -> None:
        """Note that a demand has finished or is overdue, either of which frees capacity."""
        self._state.mark_demand(progress)
        self._state.call_for_plan(progress.describe())

    # Agents.

    def _on_attached(self, attached: m.Attached) -> None:
        """Make an agent's nodes available, within any limits that it sets."""
        state = self._state
        before = state.world
        nodes = attached.limits.keys()
        self._admit_after_s = state.now.wall_s + self._agent_timeout_s
        self._quarantine.clear(nodes)
        state.world = replace(
            before,
            attached={**(before.attached or {}), **attached.limits},
            expected=before.expected - nodes,
            quarantined=self._quarantine.nodes,
        )
        is_limited = any(limit != NO_LIMIT for limit in attached.limits.values())
        if is_limited:
            state.stop_unfitting()
        # An agent that comes back after a restart was in the plan all along.
        was_expected = before.expected >= nodes
        if is_limited or not was_expected:
            state.call_for_plan(f"{name_nodes(nodes)} connected", risky=is_limited)

    def _on_detached(self, detached: m.Detached) -> None:
        """Treat the nodes of a lost agent as failed."""
        world = self._state.world
        attached = (world.attached or {}).items()
        remaining = {node: limit for node, limit in attached if node not in detached.nodes}
        self._state.world = replace(world, attached=remaining)
        self._lose_nodes(f"{name_nodes(detached.nodes)} {detached.why}")

    def _lose_nodes(self, reason: str) -> None:
        """Stop the trees through the nodes that the world has just lost, and call for a plan."""
        self._state.stop_failed()
        self._state.call_for_plan(reason, risky=True)

    def _on_broke(self, broke: m.Broke) -> None:
        """Stop a tree that an agent has given up, and keep its complaint for the quarantine."""
        state = self._state
        installation = state.installations.get(broke.tree)
        if installation is None:  # Another of its agents was quicker.
            return
        if broke.accused in installation.tree.path:
            self._complaints.add((broke.accused, broke.accuser))
        state.stop([broke.tree], broken=True)
        state.log(logging.WARNING, "tree broke", tree=broke.tree, cause=broke.why)
        if broke.accused and broke.accused not in (state.world.attached or ()):
            reason = f"node {broke.accused} lost its agent"
        else:
            reason = f"tree {broke.tree} broke: {broke.why[:_LONGEST_CAUSE]}"
        state.call_for_plan(reason, risky=True)

    def _judge_complaints(self) -> None:
        """Quarantine the nodes through which trees keep breaking although they have an agent."""
        state = self._state
        attached = state.world.attached or {}
        complaints = [(accused, by) for accused, by in self._complaints if accused in attached]
        self._complaints = set()
        for node in self._quarantine.strike(complaints, state.now.wall_s):
            state.world = replace(state.world, quarantined=self._quarantine.nodes)
            self._lose_nodes(f"node {node} is left out for a while")

    def _on_counted(self, counted: m.Counted) -> None:
        """Give the links' counts to the monitor, and re-plan if it finds a changed link."""
        state = self._state
        reports = [
            (state.installations[counts.tree].tree, counts.links)
            for counts in counted.counts
            if counts.tree in state.installations
        ]
        changed = state.monitor.observe(state.network, reports)
        if not changed:
            return
        for link, success in changed.items():
            state.call_for_plan(describe_measurement(state.network, link, success), risky=True)
        situation = state.world.state.situation
        situation = replace(situation, measured={**situation.measured, **changed})
        state.set_network_state(replace(state.world.state, situation=situation))


def _is_touched(tree: Tree, old: Scenario, new: Scenario) -> bool:
    """Return whether a new network changes a tree's hardware, or its demand's fixed trees."""
    try:
        if installation_of(old.network, tree) != installation_of(new.network, tree):
            return True
    except InputError:  # One of its nodes or links is gone.
        return True
    old_fixed = [fixed for fixed in old.trees if fixed.demand == tree.demand]
    new_fixed = [fixed for fixed in new.trees if fixed.demand == tree.demand]
    return old_fixed != new_fixed
