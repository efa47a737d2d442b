"""Objectives, against values that are worked out by hand."""

import math
from dataclasses import replace

import pytest

import swaptree
from support.scenarios import chain

TOTAL, FAIR, KEY = map(swaptree.Objective, ("total", "fair", "key"))
ONE_LINK = chain(1).network.tree(["n0", "n1"])
DEMANDS = [swaptree.Demand("n0", "n1", id=name) for name in "abc"]


def tree(demand, rate_hz, qber=0.0):
    return replace(ONE_LINK, demand=demand, rate_hz=rate_hz, bit_error=qber, phase_error=qber)


def trees(**rates_hz):
    return [tree(demand, rate_hz) for demand, rate_hz in rates_hz.items()]


def test_the_trees_of_a_demand_make_one_key_at_their_mean_error_rate():
    # Their mean QBER is 5%, and the binary entropy of that is 0.286397.
    values = KEY.values([tree("a", 30, qber=0.02), tree("a", 10, qber=0.14)])
    assert values == {"a": pytest.approx(40 * (1 - 2 * 0.286397), rel=1e-5)}


def test_a_demand_gets_no_key_past_a_qber_of_11_percent():
    assert KEY.values([tree("a", 10, qber=0.109), tree("b", 10, qber=0.111)]).keys() == {"a"}


def test_the_lowest_level_counts_weights_and_leaves_out_full_and_unserved_demands():
    a, b, c = DEMANDS
    demands = [replace(a, weight=4), replace(b, max_rate_hz=1), c]
    assert FAIR.score(demands, trees(a=12, b=1)) == (2, 3, 13)
    assert TOTAL.score(demands, trees(a=12, b=1)) == (0, 13, 13)
    assert FAIR.lowest_level(demands, trees(b=1)) == math.inf


def test_a_demand_still_wants_what_it_lacks():
    demands = [replace(demand, max_rate_hz=10) for demand in DEMANDS]
    wanted = swaptree.still_wanted(demands, trees(a=4, b=9.99999))
    assert [(demand.id, demand.max_rate_hz) for demand in wanted] == [("a", 6), ("c", 10)]


@pytest.mark.parametrize(
    ("objective", "new", "wins"),
    [
        (TOTAL, trees(a=60, b=44), False),
        (TOTAL, trees(a=106), True),
        (TOTAL, trees(a=57, b=40, c=1), True),
        (TOTAL, trees(a=55, b=40, c=1), False),
        (FAIR, trees(a=1000), False),
        (FAIR, trees(a=1, b=1, c=1), True),
        (FAIR, trees(a=45, b=45), True),
        (FAIR, trees(a=43, b=43), False),
        (FAIR, trees(a=1000, b=37), False),
    ],
)
def test_a_new_plan_must_win_by_a_margin(objective, new, wins):
    assert objective.is_clearly_better(DEMANDS, new, trees(a=60, b=40)) is wins


def test_an_unknown_objective_is_refused():
    with pytest.raises(swaptree.InputError, match="fair"):
        swaptree.Objective("fiar")


@pytest.mark.parametrize(
    ("protocol", "design", "attempts_hz", "memories"),
    [
        ("waiting", {}, [100, 400, 300], [1, 2, 1]),
        ("sequential", {}, [100, 300, 300], [1, 2, 1]),
        ("pipelined", {"buffers": [2, 3]}, [100, 400, 300], [2, 5, 3]),
    ],
)
def test_what_a_tree_takes_at_each_node(protocol, design, attempts_hz, memories):
    network = chain(2).network
    path = ["n0", "n1", "n2"]
    made = network.design(path, protocol=protocol, attempt_rates_hz=[100, 300], **design)
    expected = zip(attempts_hz, memories, strict=True)
    assert network.taken_by(made) == dict(zip(path, expected, strict=True))


@pytest.mark.parametrize("protocol", list(swaptree.design_choices()))
@pytest.mark.parametrize(
    ("choice", "field"),
    [
        ("cutoffs", {"cutoffs_s": [None, 0.1, 0.1]}),
        ("order", {"order": "newest"}),
        ("buffers", {"buffers": [2, 2]}),
    ],
)
def test_a_protocol_takes_exactly_the_choices_that_it_lists(protocol, choice, field):
    try:
        chain(2).network.design(["n0", "n1", "n2"], protocol=protocol, **field)
        accepted = True
    except swaptree.InputError:
        accepted = False
    assert accepted == getattr(swaptree.design_choices()[protocol], choice)
