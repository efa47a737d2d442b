"""Compiling hot loops with numba, with a cache wherever one can be written."""

import contextlib
import functools
import logging
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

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


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache whose damage, as from a full disk or a power cut, only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise nearly anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, result)


def _compiled(function: Function, **options: bool) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # It fails where neither the install nor the user's cache folder can be written.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _Cache(function)  # noqa: SLF001
    return cast(Function, compiled)


def jit(function: Function) -> Function:
    """Compile `function` on its first call. It releases the GIL, and is cached on disk."""
    return _compiled(function)


def step(function: Function) -> Function:
    """A part of a kernel. It is inlined and counts no references, so it may not allocate."""
    return _compiled(function, _nrt=False, forceinline=True)
