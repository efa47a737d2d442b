"""Compiles hot loops with numba, and keeps the result on disk wherever a cache can be written.

numba's own cache notices only a change to the file that holds the compiled function. A kernel also
inlines steps and constants from other files, so after an upgrade it could run stale code. The cache
here adds a digest of everything that the function uses to numba's key.
"""

import contextlib
import enum
import functools
import hashlib
import logging
import pickle
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])
_CONSTANTS = (int, float, complex, str, bytes, enum.Enum, np.generic, np.dtype, types.NoneType)


@functools.cache
def _announce() -> None:
    """Tell the user, once for each process, why the command pauses."""
    logging.getLogger("swaptree").info("compiling for this machine; later runs reuse the result")


class _Listener(event.Listener):  # type: ignore[misc]
    """Hears from numba when a compilation starts."""

    def on_start(self, event: Any) -> None:
        _announce()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Listener())


def _names(code: types.CodeType) -> list[str]:
    """Return the global and attribute names that this code mentions, in nested functions too."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += _names(constant)
    return names


def _compiled_in(value: Any, names: Sequence[str], seen: set[object]) -> Iterator[object]:
    """Yield everything that numba builds into code that uses `value`.

    Args:
        value: A function, module or constant that the code uses.
        names: The names that the code mentions. Only these members of a module are followed.
        seen: The functions and modules that have been visited, so that recursion ends.
    """
    if isinstance(value, Dispatcher):
        yield sorted(value.targetoptions.items())
        value = value.py_func
    parts: list[Any] = []
    if isinstance(value, types.FunctionType) and value not in seen:
        seen.add(value)
        names = _names(value.__code__)
        parts = [value.__code__, value.__defaults__]
        parts += [value.__globals__[name] for name in names if name in value.__globals__]
        parts += [cell.cell_contents for cell in value.__closure__ or ()]
    elif isinstance(value, types.ModuleType) and (value, *names) not in seen:
        seen.add((value, *names))
        if value.__name__.partition(".")[0] not in ("numpy", "numba"):  # Known by numba's version.
            parts = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, types.CodeType):
        yield value.co_code, value.co_names
        parts = list(value.co_consts)
    elif isinstance(value, tuple):
        parts = list(value)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, _CONSTANTS):
        yield value
    for part in parts:
        yield from _compiled_in(part, names, seen)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache whose damage, as from a full disk or a power cut, only costs a compilation."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Extend numba's key by a digest of the steps and constants that the function uses."""
        used = repr(list(_compiled_in(self._py_func, (), set())))
        return super()._index_key(signature, codegen), hashlib.sha256(used.encode()).hexdigest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached machine code, or None if there is none or it is damaged."""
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
    """Wrap `function` for numba, with these further options and with the cache above."""
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # It fails where neither the install nor the user's cache folder can be written.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _Cache(function)  # noqa: SLF001
    return cast(Function, compiled)


def jit(function: Function) -> Function:
    """Compile a function with numba on its first call, and cache the result on disk.

    The compiled function releases the GIL, so threads can run it side by side. Division by zero
    gives infinity or NaN, as in numpy.

    Args:
        function: A function that numba can compile in its `nopython` mode.

    Returns:
        A function that takes the same arguments.
    """
    return _compiled(function)


def step(function: Function) -> Function:
    """Compile one step of a kernel. It is inlined and counts no references, so it may not allocate.

    Counting references to the arrays that a step receives would cost more than most steps do.
    """
    return _compiled(function, _nrt=False, forceinline=True)
