"""KML 2.2 and KMZ: placemarks with a point are sites, and those with lines are routes."""

from __future__ import annotations

import dataclasses
import html
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import swaptree
from swaptree import InputError, Note, Reader, Reading
from swaptree_plugins._readers import archives, xml_events
from swaptree_plugins._readers.features import Feature, read_features

if TYPE_CHECKING:
    import zipfile

_MAX_UNPACKED = 64 * 2**20  # As for a file that is not packed.
_CELLS = re.compile(r"(?i)<t[dh][^<>]*+>([^<>]++)</t[dh]>\s*+<td[^<>]*+>([^<>]*+)</td>\s*+</tr>")
_UNBUILT = re.compile(
    r"(?i)\b(planned|proposed|under construction|decommissioned|out of service)\b"
)


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader(
        "kml", "KML and KMZ", (".kml", ".kmz"), _recognises, _read, archives.ZIP, archives.read
    )


def _recognises(text: str) -> bool:
    return bool(re.match(r"\s*<", text) and re.search(r"<(\w+:)?kml\b", text[:65536]))


class _Placemarks:
    def __init__(self) -> None:
        self.features: list[Feature] = []
        self.network_links = 0
        self._open: list[tuple[str, str]] = []
        self._text: list[str] = []
        self._mark: Feature | None = None

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None:
        if tag == "Placemark":
            shape = {"type": "GeometryCollection", "geometries": []}
            self._mark = Feature(f"line {line}", shape, {}, attributes.get("id"))
        self.network_links += tag == "NetworkLink"
        self._open.append((tag, attributes.get("name", "")))
        self._text.clear()

    def text(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        _, name = self._open.pop()
        if (mark := self._mark) is None:
            if tag == "name" and self._open[-1][0] == "Folder":
                self._open[-1] = "Folder", "".join(self._text).strip()[:200]
            return
        text, (parent, its_name) = "".join(self._text).strip(), self._open[-1]
        self._text.clear()
        if tag == "Placemark":
            if any(shape["type"] == "LineString" for shape in mark.shape["geometries"]):
                folders = [title for kind, title in self._open if kind == "Folder"]
                if unbuilt := _UNBUILT.search(" ".join([mark.data.pop("name", ""), *folders])):
                    mark.data.setdefault("status", unbuilt[0])
            self.features.append(mark)
            self._mark = None
        elif tag == "coordinates" and parent in ("Point", "LineString"):
            # The standard has no space within a position, but Google Earth forgives one.
            at: list[Any] = [
                each.split(",") for each in ",".join(map(str.strip, text.split(","))).split()
            ]
            if len(at) > (parent == "LineString"):  # Editors leave lines of one point behind.
                shape = {"type": parent, "coordinates": at[0] if parent == "Point" else at}
                mark.shape["geometries"].append(shape)
        elif tag == "SimpleData" or (tag, parent) == ("value", "Data"):
            mark.data.setdefault(name or its_name, text)
        elif tag == "description":  # A GIS exports its attributes as a table here.
            for key, value in _CELLS.findall(text):
                if (value := html.unescape(value).strip()).casefold() != "<null>":
                    mark.data.setdefault(html.unescape(key).strip(), value)
        elif (tag, parent) == ("name", "Placemark") and text:
            mark.data["name"] = " ".join(text.split())


def _read(text: str | bytes) -> Reading:
    ends = text.count("</LineString>") if isinstance(text, str) else text.count(b"</LineString>")
    swaptree.check_size(links=ends)
    xml_events.parse(text, "kml", marks := _Placemarks())
    reading = read_features(marks.features)
    notes = [
        Note(f"left out {marks.network_links} NetworkLink, which is never followed", "left_out")
    ]
    return dataclasses.replace(reading, notes=[*reading.notes, *notes * bool(marks.network_links)])


def read_archive(archive: zipfile.ZipFile, names: list[str]) -> Reading:
    """The first KML file is the document, and one at the root comes before the others."""
    name, *others = sorted(names, key=lambda name: "/" in name)
    if archive.getinfo(name).file_size > _MAX_UNPACKED:
        raise InputError(f"it unpacks to more than the limit of {_MAX_UNPACKED // 2**20} MiB")
    try:
        with archive.open(name) as part:
            reading = _read(part.read(_MAX_UNPACKED))
    except InputError as error:
        raise InputError(f"{name[:80]!r}: {error}") from None
    notes = [
        Note(f"left out the files {', '.join(others[:10])}; unpack it to read one", "left_out")
    ] * bool(others)
    return dataclasses.replace(reading, notes=[*reading.notes, *notes])
