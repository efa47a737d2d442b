"""Finds the installed plugins, and keeps one that is broken from harming the others.

Each plugin is loaded with a pluggy manager of its own, so that a failure can be put down to it.
Later calls into a plugin's code are wrapped in `blamed`, which names the plugin in any error.
"""

import contextlib
import functools
import importlib.metadata
import importlib.util
import os
import traceback
import types
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import pluggy

from swaptree._errors import InputError, PluginError, unknown
from swaptree._model.physics import Physics
from swaptree._model.records import Noise
from swaptree._model.tree import Tree
from swaptree._plugins import hooks
from swaptree._plugins.hooks import Algorithm, Backend, Reader

# For each kind of item, the hook that returns such items and their class.
_HOOKS = {
    "algorithm": ("swaptree_algorithms", Algorithm),
    "backend": ("swaptree_backends", Backend),
    "reader": ("swaptree_readers", Reader),
}


@dataclass(frozen=True, slots=True)
class Entry:
    """One name that a plugin provides.

    Attributes:
        name: The name that users choose it by.
        plugin: The plugin and its package, as error messages name them.
        item: The `Algorithm`, `Backend` or `Reader`.
        iterated: Whether this name is the ITER form of its algorithm.
    """

    name: str
    plugin: str
    item: Any
    iterated: bool = False


@dataclass(slots=True)
class Registry:
    """All that the plugins provide.

    Attributes:
        entries: The entries by their kind, and then by their name.
        failures: Each plugin that has a fault, with what went wrong.
    """

    entries: dict[str, dict[str, Entry]] = field(default_factory=lambda: {k: {} for k in _HOOKS})
    failures: list[tuple[str, str]] = field(default_factory=list)

    def get(self, kind: str, name: str) -> Entry:
        """Return an entry. An unknown name may be a broken plugin's, so the error lists those."""
        if name in self.entries[kind]:
            return self.entries[kind][name]
        broken = "".join(f" Plugin {plugin} {error}." for plugin, error in self.failures)
        raise InputError(unknown(kind, name, self.entries[kind]) + broken)

    def add(self, kind: str, plugin: str, item: Any) -> None:
        """Add an item under each of its names, unless an earlier plugin has taken the name."""
        for entry in entries_for(plugin, item):
            if owner := self.entries[kind].get(entry.name):
                problem = f"takes the {kind} name {entry.name!r}, which {owner.plugin} already has"
                self.failures.append((plugin, problem))
                return
            self.entries[kind][entry.name] = entry


def entries_for(plugin: str, item: Any) -> list[Entry]:
    """Return the entries for one item. An algorithm that finds one tree also has an ITER form."""
    entries = [Entry(item.name, plugin, item)]
    if isinstance(item, Algorithm) and item.solve is None:
        if item.find is None:
            raise TypeError(f"algorithm {item.name!r} has neither find nor solve")
        entries.append(Entry(item.iter_name or f"iter-{item.name}", plugin, item, iterated=True))
    return entries


@functools.cache
def registry() -> Registry:
    """Load all installed plugins, once for each process."""
    found = Registry()
    points = importlib.metadata.entry_points(group="swaptree")
    for point in sorted(points, key=_loading_order):
        plugin = f"{point.name!r} ({_package_of(point)})"
        try:
            for kind, item in _items_of(point.load()):
                found.add(kind, plugin, item)
        except (Exception, SystemExit) as error:
            found.failures.append((plugin, f"failed to load: {type(error).__name__}: {error}"))
    return found


def _package_of(point: importlib.metadata.EntryPoint) -> str:
    return point.dist.name if point.dist else "?"


def _loading_order(point: importlib.metadata.EntryPoint) -> tuple[bool, str, str]:
    """Put the built-in plugins first, so that no other can take one of their names."""
    package = _package_of(point)
    return package != "swaptree", package, point.name


def _items_of(module: object) -> Iterator[tuple[str, Any]]:
    """Call the hooks of one plugin, and yield each item with its kind."""
    manager = pluggy.PluginManager("swaptree")
    manager.add_hookspecs(hooks)
    manager.register(module)
    manager.check_pending()
    for kind, (hook, expected) in _HOOKS.items():
        for items in getattr(manager.hook, hook)():
            for item in items:
                if not isinstance(item, expected):
                    raise TypeError(f"{hook} must return {expected.__name__} objects")
                yield kind, item


@contextlib.contextmanager
def blamed(kind: str, entry: Entry) -> Iterator[None]:
    """Name the plugin in whatever its code raises. `InputError` stays an `InputError`."""
    try:
        yield
    except PluginError:
        raise
    except InputError as error:
        raise InputError(f"{kind} {entry.name!r}: {error}") from error
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raise PluginError(
            f"{kind} {entry.name!r} of plugin {entry.plugin} raised {type(error).__name__}: "
            f"{error} (in {os.path.basename(frame.filename)}, line {frame.lineno})"
        ) from error


def missing(backend: Backend) -> str | None:
    """Return why a back end cannot be used on this machine, or None if it can."""
    for module in backend.requires:
        if importlib.util.find_spec(module) is None:
            return f"{module} is not installed. {backend.how_to_get}".strip()
    return None


def backend_entry(name: str) -> Entry:
    """Return a back end's entry. Raises InputError if it is unknown or unavailable."""
    entry = registry().get("backend", name)
    if reason := missing(entry.item):
        raise InputError(f"the back end {name!r} is unavailable: {reason}")
    return entry


def load_physics(name: str) -> Physics:
    """Load a back end, with each of its methods wrapped so that an error names the plugin."""
    entry = backend_entry(name)
    with blamed("back end", entry):
        physics = cast(Backend, entry.item).load()
        calls: tuple[str, ...] = ("create", "decay", "swap", "correct", "weights")
        calls += tuple(call for call in ("purify", "create_diagonal") if hasattr(physics, call))
        guarded = {call: _guarded(entry, getattr(physics, call)) for call in calls}
    physics = cast(Physics, types.SimpleNamespace(**guarded))
    # Each method is tried once here, which is cheaper than checking what every call returns.
    try:
        state = physics.decay(physics.create(0.9), Noise(), Noise(), 1.0)
        state, bits = physics.swap(state, state, 0.0, 0.5)
        _, _, _, _ = map(float, physics.weights(physics.correct(state, bits, 0)))
        list(map(float, state))
    except (TypeError, ValueError) as error:
        raise PluginError(
            f"back end {name!r} of plugin {entry.plugin} returns what `Physics` does not "
            f"describe ({error}); try swaptree.testing.check_backend"
        ) from None
    return physics


def check_rounds(backend: str, trees: Iterable[Tree]) -> None:
    """Refuse a tree with purification rounds on a back end that cannot purify."""
    purified = next((tree for tree in trees if any(tree.rounds or ())), None)
    if purified and not hasattr(load_physics(backend), "purify"):
        raise InputError(
            f"tree {purified.id} has rounds of purification, and the back end {backend!r} has no "
            "method purify; use bell or qutip, or a plan without rounds"
        )


def _guarded(entry: Entry, method: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a back end's method, so that whatever it raises names the plugin."""

    def call(*arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Exception:  # Entering `blamed` on every call would cost more than the physics.
            with blamed("back end", entry):
                raise

    return call
