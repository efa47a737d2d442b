"""Makes an algorithm import and compile all that it needs, by solving one tiny problem."""

import functools
from collections.abc import Callable

import swaptree


def preparer(run: Callable[..., object]) -> Callable[[], None]:
    """Return a `prepare` function that calls `run(network, demand)` once, on a short chain."""

    @functools.cache
    def prepare() -> None:
        scenario = swaptree.load({"network": {"chain": {"links": 3}}})
        run(scenario.network, scenario.demands[0])

    return prepare
