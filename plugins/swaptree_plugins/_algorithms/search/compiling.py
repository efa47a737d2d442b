"""Gives the tiling search as plain Python or compiled, whichever is done sooner.

Loading numba takes about a second, in which plain Python does dozens of small searches.
"""

import functools
import itertools
import types
from typing import Any

import swaptree
from swaptree_plugins._algorithms.search import tiling

_FUNCTIONS = ("hops_to", "_swap_depth", "_is_beaten", "fit", "_reach", "trace", "latency")
_PLAIN_SEARCHES = 30  # A process that needs more than these will probably need many more.

_searches = itertools.count()


@functools.cache
def compiled() -> Any:
    """Return a copy of the module `tiling`, in which the compiled functions call each other."""
    names = dict(vars(tiling))
    for name in _FUNCTIONS:
        names[name] = swaptree.jit(types.FunctionType(names[name].__code__, names, name))
    return types.SimpleNamespace(**names)


def for_search(is_small: bool) -> Any:
    """Return the form of `tiling` to use for one search. Both give the same answers."""
    is_compiled_already = compiled.cache_info().currsize > 0
    if is_small and not is_compiled_already and next(_searches) < _PLAIN_SEARCHES:
        return tiling
    return compiled()
