"""A demand as clients and the dashboard see it."""

from collections.abc import Iterable
from dataclasses import asdict

from swaptree._directing.messages import View
from swaptree._directing.progress import Progress
from swaptree._planning.plans import PlannedDemand
from swaptree_proto import _wire
from swaptree_proto.v1 import controller_pb2 as api

# A sampled rate is shown beside the predicted one if they differ by more than this share.
_FAR_OFF = 0.1


def demand_view(progress: Progress, planned: PlannedDemand | None) -> api.Demand:
    """Return a demand's message, from how far it has got and what is planned for it."""
    fields = asdict(progress.demand)
    # In the API, `pairs` is the number that has been stored.
    fields["wanted_pairs"] = progress.demand.pairs
    fields["pairs"] = progress.pairs
    if progress.finished:
        fields["reason"] = progress.refusal
    elif planned:
        fields |= _wire.fields_for(api.Demand, planned)
    elif progress.undecided:
        fields["reason"] = "its deadline is decided once the agents are there: start them"
    else:
        fields["reason"] = "it has not been planned yet"
    state = progress.state(bool(fields.get("rate_hz")))
    return api.Demand(**fields, state=state, due_s=progress.due_s, done_s=progress.done_s)


def predictions(view: View) -> dict[str, tuple[float, float]]:
    """Return each demand's best known rate, and that rate times its fidelity."""
    by_demand: dict[str, tuple[float, float]] = {}
    for name, installation in view.installations.items():
        tree = view.sampled.get(name, installation.tree)
        rate_hz = tree.rate_hz if tree.sampled_rate_hz is None else tree.sampled_rate_hz
        total_hz, weighted = by_demand.get(tree.demand, (0.0, 0.0))
        by_demand[tree.demand] = (total_hz + rate_hz, weighted + rate_hz * tree.fidelity)
    return by_demand


def demands_now(view: View, progress: Iterable[Progress]) -> list[api.Demand]:
    """Return the messages of these demands, with a sampled rate where the prediction is far off."""
    best_known = predictions(view)
    messages = []
    for each in progress:
        message = demand_view(each, view.outlook.get(each.demand.id))
        if message.rate_hz and message.id in best_known:
            rate_hz, _ = best_known[message.id]
            if abs(rate_hz - message.rate_hz) > _FAR_OFF * min(rate_hz, message.rate_hz):
                message.sampled_rate_hz = rate_hz
        messages.append(message)
    return messages
