"""What the results say about each numerical claim of the paper. docs/paper.md discusses them.

A point is one combination of a sweep's values. A range is over points, of means over seeds.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean, median

import unthrottled_at_once

from swaptree._scenario.schema import HARDWARE
from swaptree._sweeping.results import Row, read_results

PREDICTED = "predicted_rate_hz"
Lines = Iterator[str]


def measured(folder: Path) -> str:
    found = {path.stem: read_results(path)[1] for path in folder.glob("*.csv")}
    one, many, large = found["one-tree"], found["many-trees"], found["large-networks"]
    sections = {
        "one tree": _one_tree(one),
        "many trees": _many_trees(many, large),
        "Caleffi": _caleffi(found["caleffi"]),
        "fidelity": _fidelity(one, many),
        "chains": _chains(found["chains"]),
        "reach": _reach(found["longest"], found["reach"]),
        "formula": _formula(one, many),
        "throttling": _throttling(found["throttling"]),
        "fairness": _fairness(found["fairness"]),
        "planning time": _planning(one, many, large),
    }
    return "\n".join("\n  ".join((name, *lines)) for name, lines in sections.items()) + "\n"


def _where(rows: Iterable[Row], column: str, value: object) -> list[Row]:
    return [row for row in rows if row[column] == str(value)]


def _values(rows: Iterable[Row], label: str, column: str) -> list[float]:
    return [float(row[column]) for row in _where(rows, "label", label) if row[column]]


def _grouped(rows: Iterable[Row], column: str) -> Mapping[str, list[Row]]:
    groups = defaultdict(list)
    for row in sorted(rows, key=lambda row: (int(row["point"]), int(row["curve"]))):
        groups[row[column]].append(row)
    return groups


def _means(rows: Iterable[Row], label: str, column: str) -> dict[str, float]:
    samples = {point: _values(own, label, column) for point, own in _grouped(rows, "point").items()}
    return {point: fmean(values) for point, values in samples.items() if values}


def _ratios(rows: Sequence[Row], over: str, under: str, column: str = "rate_hz") -> list[float]:
    above, below = _means(rows, over, column), _means(rows, under, column)
    return [above[point] / below[point] for point in above if below.get(point)]


def _paired(rows: Sequence[Row], over: str, under: str) -> list[tuple[float, float]]:
    """For each network, the links of `under`'s tree and the ratio of the predicted rates."""
    below = {(r["point"], r["seed"]): r for r in _where(rows, "label", under) if r["tree_links"]}
    return [
        (float(other["tree_links"]), float(row[PREDICTED]) / float(other[PREDICTED]))
        for row in _where(rows, "label", over)
        if (other := below.get((row["point"], row["seed"])))
    ]


def _span(values: Iterable[float]) -> str:
    found = sorted(values)
    if not found:
        return "none"
    return f"{found[0]:.3g} to {found[-1]:.3g}, median {median(found):.3g}"


def _one_tree(rows: Sequence[Row]) -> Lines:
    for label in ("dp-approx", "balanced-tree", "shortest-path"):
        yield f"{label} / dp-opt: {_span(_ratios(rows, label, 'dp-opt'))}"
    for label in ("q-cast W=10", "q-cast W=5"):
        yield f"dp-approx / {label}: {_span(_ratios(rows, 'dp-approx', label, PREDICTED))}"
    pairs = _paired(rows, "dp-approx", "q-cast W=10")
    for links in range(2, 7):
        near = (ratio for length, ratio in pairs if round(length) == links)
        yield f"dp-approx / q-cast W=10, each network, {links} links: {_span(near)}"
    narrow = _means(rows, "q-cast W=1", PREDICTED).values()
    yield f"q-cast W=1: {_span(narrow)}; under 0.001 at {sum(r < 1e-3 for r in narrow)} points"
    yield f"shortest-path / dp-approx: {_span(_ratios(rows, 'shortest-path', 'dp-approx'))}"
    for series, own in _grouped(rows, "series").items():
        rates = _means(own, "dp-approx", "rate_hz").values()
        yield f"dp-approx against {series}: {', '.join(f'{rate:.3g}' for rate in rates)}"


def _many_trees(rows: Sequence[Row], large: Sequence[Row]) -> Lines:
    for label in ("iter-opt", "iter-dpa", "iter-bal", "iter-sp"):
        yield f"{label} / lp: {_span(_ratios(rows, label, 'lp'))}"
        by_distance = _ratios(_where(rows, "series", "distance"), label, "lp")
        yield f"{label} / lp against distance: {', '.join(f'{r:.2f}' for r in by_distance)}"
    rates, bounds = _means(rows, "lp", PREDICTED), _means(rows, "lp", "bound_hz")
    yield f"lp / its bound: {_span(rates[point] / bounds[point] for point in rates)}"
    yield f"iter-sp / iter-dpa: {_span(_ratios(rows, 'iter-sp', 'iter-dpa'))}"
    for label in ("q-cast W=10", "q-cast W=5", "delft-lp"):
        ratios = [r for own in (rows, large) for r in _ratios(own, "iter-dpa", label, PREDICTED)]
        yield f"iter-dpa / {label}: {_span(ratios)}"


def _caleffi(rows: Sequence[Row]) -> Lines:
    for longest_km, own in _grouped(rows, "network.waxman.max_link_km").items():
        where = f"density {own[0]['network.waxman.density']}, links to {longest_km} km"
        for label in ("dp-opt", "dp-approx", "balanced-tree"):
            yield f"{where}, {label} / caleffi: {_span(_ratios(own, label, 'caleffi', PREDICTED))}"
        pairs = _paired(own, "dp-opt", "caleffi")
        for low, high in ((1, 14), (1, 2), (5, 14)):
            if ratios := [ratio for links, ratio in pairs if low <= round(links) <= high]:
                figures = f"{_span(ratios)}, mean {fmean(ratios):.3g}, {len(ratios)} cases"
                yield f"{where}, dp-opt / caleffi, each tree of {low} to {high} links: {figures}"
    for label in ("dp-opt", "caleffi"):
        yield f"{label}, each planning time: {_span(_values(rows, label, 'planning_s'))}"


def _fidelity(one: Sequence[Row], many: Sequence[Row]) -> Lines:
    for rows, label in ((one, "dp-approx"), (many, "iter-dpa")):
        yield f"{label}: {_span(_means(rows, label, 'fidelity').values())}"
    waitless = _means(one, "q-cast W=10", "predicted_fidelity")
    yield f"q-cast W=10, one demand, predicted: {_span(waitless.values())}"
    # What the links alone allow: a swap multiplies the Werner parameters of its two pairs.
    werner = (4 * HARDWARE["link_fidelity"] - 1) / 3
    lengths = _means(one, "dp-approx", "tree_links").values()
    yield f"dp-approx with no decay: {_span((1 + 3 * werner**links) / 4 for links in lengths)}"
    rates = _means(one, "dp-approx", "rate_hz").values()
    yield f"dp-approx, seconds for a pair: {_span(1 / rate for rate in rates if rate)}"


def _chains(rows: Sequence[Row]) -> Lines:
    *long, unequal = _grouped(rows, "series").values()
    for own in long:
        for label in ("dp-approx", "balanced-tree", "2x age", "2x attempts", "2x both"):
            rates = _means(own, label, "rate_hz").values()
            yield (
                f"{own[0]['series']}, {label}: serves {sum(map(bool, rates))} of {len(rates)}; "
                f"rate {_span(filter(None, rates))}; "
                f"fidelity {_span(_means(own, label, 'fidelity').values())}"
            )
        waitless = _means(own, "q-cast W=10", PREDICTED).values()
        yield f"{own[0]['series']}, q-cast W=10: {_span(waitless)}"
    ratios = _ratios(unequal, "dp-approx", "balanced-tree")
    yield f"unequal links, dp-approx / balanced-tree: {_span(ratios)}"
    pairs = _paired(unequal, "dp-approx", "balanced-tree")
    yield f"unequal links, the same for each chain: {_span(ratio for _, ratio in pairs)}"


def _reach(longest: Sequence[Row], rows: Sequence[Row]) -> Lines:
    for label, own in _grouped(longest, "label").items():
        by_age = _grouped(own, "limits.max_age_s").items()
        means = ((age, fmean(_values(r, label, "network.chain.total_km"))) for age, r in by_age)
        yield f"{label}: {', '.join(f'{km:.0f} km at {age} s' for age, km in means)}"
    far = _where(_where(rows, "network.chain.total_km", 4160), "limits.max_age_s", 100)
    for label in ("dp-approx", "dp-approx, 2x attempts"):
        yield f"{label}, 4160 km at 100 s, each rate: {_span(_values(far, label, PREDICTED))}"
        fidelities = _values(far, label, "predicted_fidelity")
        yield f"{label}, 4160 km at 100 s, each fidelity: {_span(fidelities)}"


def _formula(one: Sequence[Row], many: Sequence[Row]) -> Lines:
    for rows, label in ((one, "dp-approx"), (one, "balanced-tree"), (many, "q-cast W=10")):
        delivered, predicted = _means(rows, label, "rate_hz"), _means(rows, label, PREDICTED)
        ratios = (delivered[p] / predicted[p] for p in predicted if predicted[p] > 0.1)
        yield f"{label}, delivered / predicted, above 0.1 a second: {_span(ratios)}"


def _throttling(rows: Sequence[Row]) -> Lines:
    one, many = _grouped(rows, "network.waxman.demands").values()
    for own, label in ((one, "dp-approx"), (many, "iter-bal")):
        yield f"{label} / unthrottled: {_span(_ratios(own, label, f'{label}, unthrottled'))}"
    greedy = [*many, *map(unthrottled_at_once.row_for, _where(many, "label", "iter-bal"))]
    for column in ("rate_hz", PREDICTED):
        ratios = _ratios(greedy, "iter-bal", unthrottled_at_once.NAME, column)
        yield f"iter-bal / {unthrottled_at_once.NAME}, {column}: {_span(ratios)}"


def _fairness(rows: Sequence[Row]) -> Lines:
    for label in _grouped(rows, "label"):
        served, asked = (_means(rows, label, f"demands_{c}") for c in ("served", "asked"))
        shares = (f"{served[point] / asked[point]:.0%} of {asked[point]:.0f}" for point in served)
        yield f"{label} serves {', '.join(shares)}"
    ratios = _ratios(rows, "iter-dpa, fair", "iter-dpa", PREDICTED)
    yield f"total rate, fair / total: {_span(ratios)}"


def _planning(one: Sequence[Row], many: Sequence[Row], large: Sequence[Row]) -> Lines:
    for rows in (one, large, _where(many, "label", "lp")):
        nodes = max(int(row["network.waxman.nodes"] or 0) for row in rows)
        own = _where(rows, "network.waxman.nodes", nodes)
        for label in _grouped(own, "label"):
            times = _span(_values(own, label, "planning_s"))
            yield f"{label}, {nodes} nodes, {own[0]['demands_asked']} demands, each: {times}"
