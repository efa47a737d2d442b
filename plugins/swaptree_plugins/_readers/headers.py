"""Recognises a table's header, and finds the columns that name its links' ends or its nodes."""

import re
import unicodedata
from collections.abc import Sequence

# The pairs of words that mark a link's two ends, in order of preference.
_ENDS = (
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("origin", "destination"),
    ("start", "end"),
    ("a", "b"),
    ("a", "z"),
    ("1", "2"),
    ("u", "v"),
)
# These nouns may stand beside such a word, as in `From site` or `A end`.
_NOUN = r"node|site|location|city|station|name|id|endpoint|(?<=.)end|end(?=.)"
# The titles of a node's name, in order of preference.
_NAMES = (
    "name",
    "nodename",
    "sitename",
    "node",
    "site",
    "station",
    "label",
    "city",
    "id",
    "nodeid",
)
# Almost any table has a name column, so a list of nodes must also have one of these, or a shape.
_NODE_PARAMETERS = r"lat|lon|lng|memor|qubits|easting|northing|t[12][mun]?s$|[xy](km|m)?$"
_SHAPES = ("wkt", "geometry", "geom", "thegeom", "wktgeom", "geometrywkt")
# The Open Fibre Data Standard (OFDS) flattens its JSON into titles such as `spans/0/start`.
_OFDS_TITLE = re.compile(r"(?i)\s*(?:networks/0/)?(nodes|spans|links)/0/(\S+)\s*")


def folded(title: str) -> str:
    """Fold a title to lower case, with no spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title).casefold())


def name_columns(titles: Sequence[str]) -> tuple[int, ...]:
    """Return the columns of a link's two ends or of a node's name. Other rows have none."""
    fields = ofds_columns(titles)
    if fields:
        return _ofds_name_columns(fields)
    words = [folded(title) for title in titles]
    return _end_columns(words) or _node_name_column(words)


def _end_columns(words: list[str]) -> tuple[int, ...]:
    """Return the columns of a link's two ends, from the folded titles."""
    # A row of data can hold nodes named A and B, or 1 and 2, but it also holds a bare number.
    if any(word.isdecimal() for word in words):
        return ()
    without_nouns = [re.sub(_NOUN, "", word) for word in words]
    for ends in _ENDS:
        if all(end in without_nouns for end in ends):
            # A title that is the bare word comes before one that has a noun too.
            return tuple((words if end in words else without_nouns).index(end) for end in ends)
    return ()


def _node_name_column(words: list[str]) -> tuple[int, ...]:
    """Return the column of a node's name, or else that of a shape, from the folded titles."""
    candidates: tuple[str, ...] = _SHAPES
    if any(re.match(_NODE_PARAMETERS, word) or word.endswith(("hz", "success")) for word in words):
        candidates = _NAMES + _SHAPES
    for title in candidates:
        if title in words:
            return (words.index(title),)
    return ()


def _ofds_name_columns(fields: dict[str, int]) -> tuple[int, ...]:
    """Return the name columns of an OFDS table. Its tables of owners and the like have none."""
    if "start" in fields and "end" in fields:
        return fields["start"], fields["end"]
    on_map = any(name.startswith(("location", "route")) or name == "name" for name in fields)
    if on_map and "id" in fields:
        return (fields["id"],)
    return ()


def ofds_columns(titles: Sequence[str]) -> dict[str, int]:
    """Return the columns that have OFDS's titles, by their fields in lower case."""
    matches = enumerate(map(_OFDS_TITLE.fullmatch, titles))
    return {match[2].casefold(): column for column, match in matches if match}
