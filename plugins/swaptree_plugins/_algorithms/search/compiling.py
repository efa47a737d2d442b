"""The tiling search, compiled once that is worth it.

Loading numba takes about a second, in which plain Python does dozens of small searches.
"""

import functools
import itertools
import types
from typing import Any

import swaptree
from swaptree_plugins._algorithms.search import tiling

_STEPS = ("hops_to", "_swap_depth", "fit", "_reach", "trace", "latency")
_PLAIN_SEARCHES = 30

_searches = itertools.count()


@functools.cache
def compiled() -> Any:
    """A copy of the module, in which the compiled functions call each other."""
    names = dict(vars(tiling))
    for name in _STEPS:
        names[name] = swaptree.jit(types.FunctionType(names[name].__code__, names, name))
    return types.SimpleNamespace(**names)


def for_search(small: bool) -> Any:
    """Either form of the module. They give the same answers."""
    plain = small and not compiled.cache_info().currsize and next(_searches) < _PLAIN_SEARCHES
    return tiling if plain else compiled()
