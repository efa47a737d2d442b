"""Compiling hot loops with numba, with a cache wherever one can be written."""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _announce() -> None:
    logging.getLogger("swaptree").info("compiling for this machine; later runs reuse the result")


class _Listener(event.Listener):  # type: ignore[misc]
    def on_start(self, event: Any) -> None:
        _announce()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Listener())


def _compiled(function: Function, **options: bool) -> Function:
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    return cast(Function, compiled)


def jit(function: Function) -> Function:
    """Compile `function` on its first call. It releases the GIL, and is cached on disk."""
    return _compiled(function)


def step(function: Function) -> Function:
    """A part of a kernel. It is inlined and counts no references, so it may not allocate."""
    return _compiled(function, _nrt=False, forceinline=True)
