"""How far a demand has got, in terms that simulated runs and the controller share.

A demand with no deadline simply runs, until it has its `pairs` if it asked for a number. One with a
deadline goes through these states:

    undecided --> admitted --> done
        |             |
        v             v
     refused       overdue --> done, but late
"""

from dataclasses import dataclass

from swaptree._directing.deadlines import Reservation
from swaptree._model.records import Demand


@dataclass(frozen=True, slots=True)
class Progress:
    """A demand, with what it has had so far and what has become of its deadline.

    Attributes:
        demand: What was asked for.
        pairs: The number of pairs that it has had.
        due_s: The model time by which it must have all of them, once its deadline is admitted.
        done_s: The model time of its last pair, once it has all of them.
        overdue: Whether `due_s` passed before that. It then goes on like a demand with no deadline.
        refusal: Why its deadline was not admitted, or None.
    """

    demand: Demand
    pairs: int = 0
    due_s: float | None = None
    done_s: float | None = None
    overdue: bool = False
    refusal: str | None = None

    @property
    def finished(self) -> bool:
        """Whether it needs no more trees, because it is done or was refused."""
        return self.done_s is not None or self.refusal is not None

    @property
    def undecided(self) -> bool:
        """Whether it has a deadline that waits for admission."""
        return self.demand.deadline_s is not None and self.due_s is None and not self.finished

    @property
    def admitted(self) -> bool:
        """Whether it has a deadline for which capacity is being reserved."""
        return self.due_s is not None and not (self.finished or self.overdue)

    @property
    def missed(self) -> bool:
        """Whether its deadline was refused, or passed before its last pair."""
        if self.done_s is not None:
            return self.due_s is not None and self.done_s > self.due_s
        return self.overdue or self.refusal is not None

    def state(self, has_tree: bool) -> str:
        """Return the word that users see for it: missed, done, running or waiting."""
        if self.missed:
            return "missed"
        if self.finished:
            return "done"
        if has_tree:
            return "running"
        return "waiting"

    def reservation(self, now_s: float) -> Reservation:
        """Return what it is still owed, or would be if its deadline were admitted now."""
        within_s = self.demand.deadline_s or 0.0
        if self.due_s is not None:
            within_s = self.due_s - now_s
        return Reservation(self.demand, (self.demand.pairs or 0) - self.pairs, within_s)

    def describe(self) -> str:
        """Return what has last happened to it, as the reason for a re-plan."""
        name = f"demand {self.demand.id}"
        if self.refusal:
            return f"{name} was refused: {self.refusal}"
        if self.done_s is not None and self.due_s is not None and self.missed:
            late = f"missed its deadline by {self.done_s - self.due_s:.3g} s"
            return f"{name} {late}, and now has its {self.pairs} pairs"
        if self.finished:
            return f"{name} is done, with its {self.pairs} pairs"
        if self.overdue:
            return f"{name} missed its deadline, with {self.pairs} of {self.demand.pairs} pairs"
        return f"{name} was admitted for its {self.demand.pairs} pairs by {self.due_s:.6g} s"


def out_of_reach(name: str) -> str:
    """Return the words for a deadline that can no longer be met, as the reason for a re-plan."""
    return f"the deadline of demand {name} is now out of reach"
