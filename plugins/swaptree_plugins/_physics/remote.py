"""Runs `density` in an interpreter of its own, and talks to it in lines of JSON over a pipe.

That is for a library that cannot be installed beside swaptree, such as NetSquid with its older
NumPy. The worker ends when its input closes, so it cannot outlive this process.
"""

import contextlib
import dataclasses
import json
import os
import subprocess
import tempfile
import threading
import weakref
from pathlib import Path
from typing import IO, Any

import swaptree

_WORKER = Path(__file__).with_name("density.py")
_METHODS = ("create", "create_diagonal", "decay", "swap", "purify", "correct", "weights")


def _tuples(value: Any) -> Any:
    """Turn the lists of an answer back into tuples, which states are."""
    if isinstance(value, list):
        return tuple(map(_tuples, value))
    return value


def _plain(value: Any) -> Any:
    """Turn an argument that JSON does not know, a `Noise` or a numpy number, into one it does."""
    if isinstance(value, swaptree.Noise):
        return dataclasses.asdict(value)
    return value.tolist()


def _stop(process: subprocess.Popen[bytes], errors: IO[bytes]) -> None:
    process.kill()
    with contextlib.suppress(OSError, ValueError):
        process.communicate()
    errors.close()


class Remote:
    """A stand-in for `Density`. The environment's `variable` names the interpreter."""

    def __init__(self, library: str, variable: str) -> None:
        python = os.path.expanduser(os.environ[variable])
        self._name = f"the {library} worker ({variable}={python})"
        # What the worker prints goes to a file, because a pipe that nobody reads would block it.
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._turn = threading.Lock()  # One request is under way at a time.
        try:
            self._process = subprocess.Popen(
                [python, "-E", str(_WORKER), library],  # Our PYTHONPATH is not for it.
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                start_new_session=True,  # Ctrl-C goes to us alone.
            )
        except OSError as error:
            raise swaptree.InputError(f"{self._name} cannot start: {error.strerror}") from None
        weakref.finalize(self, _stop, self._process, self._errors)
        try:
            self._call("create", 1.0)
        except swaptree.PluginError as error:
            advice = f"it must be a Python that can import numpy and {library}"
            raise swaptree.InputError(f"{error}; {advice}") from None

    def __getattr__(self, method: str) -> Any:
        if method not in _METHODS:
            raise AttributeError(method)
        return lambda *arguments: self._call(method, *arguments)

    def _call(self, *request: Any) -> Any:
        """Send a method's name and its arguments, and return its result."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        line = json.dumps(request, default=_plain).encode() + b"\n"
        with self._turn:
            try:
                requests.write(line)
                requests.flush()
                result, error = json.loads(answers.readline())
            except (OSError, ValueError, TypeError):
                raise swaptree.PluginError(self._ending()) from None
        if error:
            raise swaptree.PluginError(f"{self._name} raised {error}")
        return _tuples(result)

    def _ending(self) -> str:
        """Return what became of a worker that gave no answer, with its last printed line."""
        try:
            status = self._process.wait(2)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return f"{self._name} gave an answer that cannot be read"
        words = f"{self._name} ended with status {status}"
        if status < 0:
            words = f"{self._name} was killed by signal {-status}"
        self._errors.seek(0)
        if lines := self._errors.read().decode(errors="replace").strip().splitlines():
            words += f": {lines[-1][:300]}"
        return words
