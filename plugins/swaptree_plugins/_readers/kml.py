"""The reader of KML 2.2 and KMZ. `placemarks` does the parsing, for both."""

import re
from collections.abc import Iterator

import swaptree
from swaptree import Reader
from swaptree_plugins._readers import archives, placemarks


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    """Register one reader for both the text and the archive."""
    yield Reader(
        "kml",
        "KML and KMZ",
        (".kml", ".kmz"),
        _recognises,
        placemarks.read,
        signature=archives.ZIP,
        read_bytes=archives.read,
    )


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*<", text) and re.search(r"<(\w+:)?kml\b", text[:65536]))
