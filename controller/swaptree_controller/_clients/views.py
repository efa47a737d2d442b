"""A demand as clients and the dashboard see it."""

from collections.abc import Iterable
from dataclasses import asdict

from swaptree._directing.messages import View
from swaptree._directing.progress import Progress
from swaptree._planning.plans import PlannedDemand
from swaptree_proto.v1 import controller_pb2 as api


def demand_view(progress: Progress, planned: PlannedDemand | None) -> api.Demand:
    fields = asdict(progress.demand)
    fields |= {"wanted_pairs": fields["pairs"], "pairs": progress.pairs}
    if progress.finished:
        fields["reason"] = progress.refusal
    elif progress.undecided and not planned:
        fields["reason"] = "its deadline is decided once the agents are there: start them"
    else:
        fields |= asdict(planned) if planned else {"reason": "it has not been planned yet"}
        fields.pop("direct_bits", None)
    state = progress.state(bool(fields.get("rate_hz")))
    return api.Demand(**fields, state=state, due_s=progress.due_s, done_s=progress.done_s)


def predictions(view: View) -> dict[str, tuple[float, float]]:
    """Each demand's best known rate, and that rate times its fidelity."""
    found: dict[str, tuple[float, float]] = {}
    for name, installation in view.installations.items():
        tree = view.sampled.get(name, installation.tree)
        rate_hz = tree.rate_hz if tree.sampled_rate_hz is None else tree.sampled_rate_hz
        total_hz, weighted = found.get(tree.demand, (0.0, 0.0))
        found[tree.demand] = (total_hz + rate_hz, weighted + rate_hz * tree.fidelity)
    return found


def demands_now(view: View, progress: Iterable[Progress]) -> list[api.Demand]:
    shown, known = (
        [demand_view(p, view.outlook.get(p.demand.id)) for p in progress],
        predictions(view),
    )
    for demand in shown:
        true_hz, _ = known.get(demand.id, (demand.rate_hz, 0.0))
        if demand.rate_hz and abs(true_hz - demand.rate_hz) > 0.1 * min(true_hz, demand.rate_hz):
            demand.sampled_rate_hz = true_hz
    return shown
