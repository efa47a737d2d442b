"""Matches the ends of links in one file with the nodes that another file lists."""

from collections.abc import Iterable, Mapping
from typing import Any


def names_for_ids(
    nodes: Iterable[Mapping[str, Any]], links: Iterable[Mapping[str, Any]]
) -> dict[str, str]:
    """Return each node's name by its id if the links use ids, or nothing if they use names.

    Whichever of the two matches more of the links' ends is taken to be what they use.
    """
    names = {node["id"]: node["name"] for node in nodes if "id" in node}
    ends = {link[end] for link in links for end in "ab"}
    if len(ends & names.keys()) > len(ends & set(names.values())):
        return names
    return {}


def with_ends_renamed(link: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """Return a copy of a link in which each end that is in `names` has its new name."""
    return {**link, "a": names.get(link["a"], link["a"]), "b": names.get(link["b"], link["b"])}
