"""A run, as users get it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from swaptree._directing.messages import Replan as Replan
from swaptree._model.showing import Shown, Table, attributes
from swaptree._planning.plans import Plan, plain

VERSION = 1

Interval = tuple[float, float]


@dataclass(frozen=True, slots=True, kw_only=True)
class Series:
    """The histograms of one demand, from which the plots are drawn.

    Attributes:
        bin_s: The width of a bin of time.
        pairs: The number of pairs in each bin of time, from the start of the run.
        fidelities: The number of pairs in each of equal bins of fidelity, from 0 to 1.
    """

    bin_s: float
    pairs: tuple[int, ...]
    fidelities: tuple[int, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class DemandResult:
    """What one demand got in a run.

    Attributes:
        id: The demand's id.
        source: The name of one end.
        destination: The name of the other.
        pairs: The number of pairs that it got.
        rate_hz: Its pairs a second, over the whole run.
        rate_interval_hz: The 95% confidence interval of that rate.
        predicted_rate_hz: What its trees were predicted to give, as a mean over the whole run.
        fidelity: The mean fidelity of its pairs, or None if it got none.
        fidelity_interval: The 95% confidence interval of that mean, or None with too few pairs.
        predicted_fidelity: What its trees were predicted to give, or None if it had none.
        waiting_time_s: The time between two of its pairs, in seconds: the "mean", and the
            quantiles "p05", "p25", "p50", "p75", "p95" and "p99". It is None if it got no pair.
        expired: The number of pairs inside its trees that a cutoff or the age limit discarded.
        secret_key_rate_hz: Its secret bits a second, by the scenario's `qkd`, at its mean rate and
            error rates over the whole run.
        reason: Why it had no tree at the end or its deadline was refused, or None.
        state: At the end of the run, "running", "waiting" for a tree, "done", or "missed" if its
            deadline was refused or passed.
        done_s: The model time at which it had all the pairs that it asked for, or None.
        bit_error: The mean QBER of its pairs in the Z basis, with the errors of the readout. It is
            None if it got no pair.
        phase_error: The same in the X basis.
        secret_key_rate_interval_hz: The 95% confidence interval of its secret key rate.
    """

    id: str
    source: str
    destination: str
    pairs: int
    rate_hz: float
    rate_interval_hz: Interval
    predicted_rate_hz: float
    fidelity: float | None
    fidelity_interval: Interval | None
    predicted_fidelity: float | None
    waiting_time_s: Mapping[str, float] | None
    expired: int
    secret_key_rate_hz: float
    reason: str | None
    state: str = "running"
    done_s: float | None = None
    bit_error: float | None = None
    phase_error: float | None = None
    secret_key_rate_interval_hz: Interval = (0.0, 0.0)
    _series: Series = field(repr=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class TreeResult:
    """What one tree did in a run.

    Attributes:
        id: The tree's id.
        demand: The id of the demand that it served.
        start_s: The model time at which it started, in seconds.
        end_s: The model time at which it stopped or the run ended, in seconds.
        pairs: The number of pairs that it delivered.
        rate_hz: Its pairs a second, between `start_s` and `end_s`.
        rate_interval_hz: The 95% confidence interval of that rate.
        fidelity: The mean fidelity of its pairs, or None if there were none.
        fidelity_interval: The 95% confidence interval of that mean, or None with too few pairs.
        link_pairs: The number of pairs that its links heralded.
        swaps: The number of swaps that it tried.
        purifications: The number of purification rounds that it tried.
        expired: The number of pairs that a cutoff or the age limit discarded.
    """

    id: str
    demand: str
    start_s: float
    end_s: float
    pairs: int
    rate_hz: float
    rate_interval_hz: Interval
    fidelity: float | None
    fidelity_interval: Interval | None
    link_pairs: int
    swaps: int
    purifications: int
    expired: int


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Run(Shown):
    """What a scenario delivered in a simulation or an emulation.

    Attributes:
        version: The version of the run's JSON format.
        seed: The seed, with which the run can be repeated.
        duration_s: The model time that it lasted, in seconds.
        elapsed_s: The real time that it took, in seconds, without planning and compilation.
        backend: The name of the physics back end.
        processes: The number of agent processes of an emulation, or None for a simulation.
        plan: The plan that it started with.
        pairs: The number of pairs of all demands.
        rate_hz: Their number a second.
        rate_interval_hz: The 95% confidence interval of that rate.
        fidelity: Their mean fidelity, or None if there were none.
        fidelity_interval: The 95% confidence interval of that mean, or None with too few pairs.
        demands: What each demand got, including those that events added.
        trees: What each tree did, including those that re-plans added.
        replans: Each occasion on which the trees were chosen again.
    """

    version: int = VERSION
    seed: int
    duration_s: float
    elapsed_s: float = field(compare=False)
    backend: str
    processes: int | None = None
    plan: Plan
    pairs: int
    rate_hz: float
    rate_interval_hz: Interval
    fidelity: float | None
    fidelity_interval: Interval | None
    demands: tuple[DemandResult, ...]
    trees: tuple[TreeResult, ...]
    replans: tuple[Replan, ...]

    def to_dict(self) -> dict[str, Any]:
        """Give the run as plain data.

        Returns:
            What `swaptree simulate --json` prints.
        """
        return dict(plain(self))

    def _summary(self) -> str:
        fidelity = f" at fidelity {self.fidelity:.4f}" if self.fidelity else ""
        return f"of {self.duration_s:g} s with seed {self.seed}: {self.pairs:,} pairs{fidelity}"

    def _tables(self) -> Iterator[Table]:
        numbers = "pairs rate_hz predicted_rate_hz fidelity secret_key_rate_hz"
        yield attributes(self.demands, f"id source destination {numbers} reason")
        yield attributes(self.replans, "time_s reason rate_hz")
