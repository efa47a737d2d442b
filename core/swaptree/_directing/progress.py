"""How far a demand has got, in the words that runs and the controller share."""

from dataclasses import dataclass

from swaptree._directing.deadlines import Reservation
from swaptree._model.records import Demand


@dataclass(frozen=True, slots=True)
class Progress:
    """`due_s` is set once its deadline is promised, and `refusal` if it cannot be.

    A demand that is `overdue` goes on to its count like one with no deadline.
    """

    demand: Demand
    pairs: int = 0
    due_s: float | None = None
    done_s: float | None = None
    overdue: bool = False
    refusal: str | None = None

    @property
    def finished(self) -> bool:
        return self.done_s is not None or self.refusal is not None

    @property
    def undecided(self) -> bool:
        return self.demand.deadline_s is not None and self.due_s is None and not self.finished

    @property
    def admitted(self) -> bool:
        return self.due_s is not None and not (self.finished or self.overdue)

    @property
    def missed(self) -> bool:
        if self.done_s is not None:
            return self.due_s is not None and self.done_s > self.due_s
        return self.overdue or self.refusal is not None

    def state(self, has_tree: bool) -> str:
        if self.missed:
            return "missed"
        return "done" if self.finished else "running" if has_tree else "waiting"

    def promise(self, now_s: float) -> Reservation:
        """What it is still owed, or would be if its deadline were promised now."""
        within_s = self.demand.deadline_s if self.due_s is None else self.due_s - now_s
        return Reservation(self.demand, (self.demand.pairs or 0) - self.pairs, within_s or 0.0)

    def describe(self) -> str:
        """Its latest turn, as the reason for a re-plan."""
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
        return f"{name} was promised its {self.demand.pairs} pairs by {self.due_s:.6g} s"


def out_of_reach(name: str) -> str:
    return f"the deadline of demand {name} is now out of reach"
