"""Parses KML. A placemark with a point is a site, and one with lines is a route."""

from __future__ import annotations

import dataclasses
import html
import re
from typing import TYPE_CHECKING

import swaptree
from swaptree import InputError, Note, Reading
from swaptree_plugins._readers import xml_events
from swaptree_plugins._readers.features import Feature, read_features

if TYPE_CHECKING:
    import zipfile

_MAX_UNPACKED = 64 * 2**20  # This is the same limit as for a file that is not packed.
# The last two cells of a row in an HTML table, which are an attribute's name and its value.
_CELLS = re.compile(r"(?i)<t[dh][^<>]*+>([^<>]++)</t[dh]>\s*+<td[^<>]*+>([^<>]*+)</td>\s*+</tr>")
# KML has no status, so maps say these words in a route's name or in the name of its folder.
_UNBUILT = re.compile(
    r"(?i)\b(planned|proposed|under construction|decommissioned|out of service)\b"
)


class _Placemarks:
    """Collects the placemarks from the parser's events."""

    def __init__(self) -> None:
        # The placemarks that are complete, and the one that is open, if any.
        self.features: list[Feature] = []
        self._placemark: Feature | None = None
        # The number of links to other files, which are left out.
        self.network_links = 0
        # The tag and the name of each open element, from the root inwards.
        self._open: list[tuple[str, str]] = []
        # The text of the innermost element so far.
        self._text: list[str] = []

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        """Open an element. A placemark starts with an empty collection of shapes."""
        if tag == "Placemark":
            shape = {"type": "GeometryCollection", "geometries": []}
            self._placemark = Feature(f"line {line}", shape, {}, attributes.get("id"), line=line)
        elif tag == "NetworkLink":
            self.network_links += 1
        self._open.append((tag, attributes.get("name", "")))
        self._text.clear()

    def text(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        """Close an element, and add what it says to the open placemark."""
        _, name = self._open.pop()
        placemark = self._placemark
        if placemark is None:
            if tag == "name" and self._open[-1][0] == "Folder":
                self._open[-1] = ("Folder", "".join(self._text).strip()[:200])
            return
        text = "".join(self._text).strip()
        self._text.clear()
        parent_tag, parent_name = self._open[-1]
        if tag == "Placemark":
            self._finish(placemark)
        elif tag == "coordinates" and parent_tag in ("Point", "LineString"):
            _add_shape(placemark, parent_tag, text)
        elif tag == "SimpleData" or (tag == "value" and parent_tag == "Data"):
            placemark.data.setdefault(name or parent_name, text)
        elif tag == "description":
            _add_table(placemark, text)
        elif tag == "name" and parent_tag == "Placemark" and text:
            placemark.data["name"] = " ".join(text.split())

    def _finish(self, placemark: Feature) -> None:
        """Keep a placemark. A route's name, and its folders' names, serve only to find a status."""
        if any(shape["type"] == "LineString" for shape in placemark.shape["geometries"]):
            folders = [name for tag, name in self._open if tag == "Folder"]
            unbuilt = _UNBUILT.search(" ".join([placemark.data.pop("name", ""), *folders]))
            if unbuilt:
                placemark.data.setdefault("status", unbuilt[0])
        self.features.append(placemark)
        self._placemark = None


def _add_shape(placemark: Feature, kind: str, coordinates: str) -> None:
    """Add a "Point" or a "LineString" from the text of its coordinates."""
    # The standard has no space within a position, but Google Earth forgives one.
    compact = ",".join(part.strip() for part in coordinates.split(","))
    positions = [position.split(",") for position in compact.split()]
    if kind == "Point" and positions:
        placemark.shape["geometries"].append({"type": kind, "coordinates": positions[0]})
    elif len(positions) > 1:  # Editors leave lines of one point behind.
        placemark.shape["geometries"].append({"type": kind, "coordinates": positions})


def _add_table(placemark: Feature, description: str) -> None:
    """Add the attributes that a GIS exports as an HTML table in a placemark's description."""
    for name, value in _CELLS.findall(description):
        value = html.unescape(value).strip()
        if value.casefold() != "<null>":
            placemark.data.setdefault(html.unescape(name).strip(), value)


def read(text: str | bytes) -> Reading:
    """Read a KML document. As bytes, it is decoded by what its XML declaration says."""
    if isinstance(text, str):
        swaptree.check_size(links=text.count("</LineString>"))
    else:
        swaptree.check_size(links=text.count(b"</LineString>"))
    placemarks = _Placemarks()
    xml_events.parse(text, "kml", placemarks)
    reading = read_features(placemarks.features)
    if not placemarks.network_links:
        return reading
    words = f"left out {placemarks.network_links} NetworkLink, which is never followed"
    return dataclasses.replace(reading, notes=[*reading.notes, Note(words, "left_out")])


def read_archive(archive: zipfile.ZipFile, names: list[str]) -> Reading:
    """Read the first of these KML files in a KMZ archive. One at its root comes first."""
    name, *others = sorted(names, key=lambda name: "/" in name)
    if archive.getinfo(name).file_size > _MAX_UNPACKED:
        raise InputError(f"it unpacks to more than the limit of {_MAX_UNPACKED // 2**20} MiB")
    try:
        with archive.open(name) as part:
            reading = read(part.read(_MAX_UNPACKED))
    except InputError as error:
        raise InputError(f"{name[:80]!r}: {error}") from None
    if not others:
        return reading
    note = Note(f"left out the files {', '.join(others[:10])}; unpack it to read one", "left_out")
    return dataclasses.replace(reading, notes=[*reading.notes, note])
