"""A small job that makes an algorithm import and compile all that it needs."""

import functools
from collections.abc import Callable

import swaptree


def warm(find: Callable[..., object]) -> Callable[[], None]:
    """A `prepare` function for `find(network, demand)`."""

    @functools.cache
    def prepare() -> None:
        scenario = swaptree.load({"network": {"chain": {"links": 3}}})
        find(scenario.network, scenario.demands[0])

    return prepare
