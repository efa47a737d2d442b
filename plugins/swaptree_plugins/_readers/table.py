"""CSV lists of links or of nodes, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import dataclasses
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import swaptree
from swaptree import InputError, Reader, Reading
from swaptree_plugins._readers.matrix import is_matrix
from swaptree_plugins._readers.numerals import Numerals

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # Lines.
_ENDS = [
    *(("source", last) for last in ("target", "destination", "dest")),
    *(("from", "to"), ("src", "dst"), ("src", "dest"), ("origin", "destination"), ("start", "end")),
    *(("a", "b"), ("a", "z"), ("1", "2"), ("u", "v")),
]
_NOUN = r"node|site|city|station|name|id|endpoint|(?<=.)end|end(?=.)"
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
_FIGURES = r"lat|lon|lng|memor|[xy](km|m)?$"
_UNIT = r"(?i)km|m|mi|ft|miles|(kilo)?met(er|re)s|%|dB(/km)?|s|Hz|deg(rees)?|°"
_OTHER_FORMAT = r"\A\s*[{<]|^(network|nodes|links|stacks|hardware|demands) *:|^graph\s*\["

Row = tuple[list[str], int]


class _Header(NamedTuple):
    line: int
    delimiter: str
    titles: list[str]
    keys: tuple[int, ...]  # The columns of a link's two ends, or of a node's name.


@swaptree.hookimpl
def swaptree_readers() -> Iterator[Reader]:
    yield Reader("csv", "a CSV list of links or of nodes", (".csv", ".tsv"), _recognises, _read)


def _recognises(text: str) -> bool:
    other = re.search(_OTHER_FORMAT, text[:65536], re.MULTILINE) or is_matrix(text)
    return not other and bool(_header(text))


def _folded(title: str) -> str:
    return re.sub(r"[\W_]+", "", title.casefold())


def _header(text: str) -> _Header | None:
    for number, line in enumerate(text[:65536].split("\n")[:_HEADER_WITHIN], 1):
        for delimiter in _DELIMITERS:
            titles = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if keys := _key_columns([_folded(title) for title in titles]):
                return _Header(number, delimiter, [title.strip() for title in titles], keys)
    return None


def _key_columns(words: list[str]) -> tuple[int, ...]:
    roles = [re.sub(_NOUN, "", word) for word in words]
    for ends in _ENDS:
        # A row of data can hold nodes named A and B, or 1 and 2; it also holds a bare number.
        if all(end in roles for end in ends) and not any(word.isdecimal() for word in words):
            return tuple(words.index(end) if end in words else roles.index(end) for end in ends)
    if any(re.match(_FIGURES, word) or word.endswith(("hz", "success")) for word in words):
        return tuple(words.index(name) for name in _NAMES if name in words)[:1]
    return ()


def _read(text: str) -> Reading:
    header = _header(text)
    if header is None:
        raise InputError(
            f"none of the first {_HEADER_WITHIN} lines is a header. A list of links needs one "
            "such as `from,to,length_km`, and a list of nodes one such as `name,latitude,longitude`"
        )
    filled = sum(1 for _ in re.finditer(r"(?m)^[ \t,;|]*+[^\n#]", text)) - header.line
    swaptree.check_size(**{"links" if len(header.keys) == 2 else "nodes": filled})
    header, text = _with_units(header, text)
    notes: list[str] = []
    rows = list(_rows(text, header, notes))
    words = [_folded(title) for title in header.titles]
    ids = [i for i, word in enumerate(words) if word in ("id", "nodeid") and i not in header.keys]
    # Spaces keep repeated titles apart, so that two lengths are compared and neither is lost.
    columns = {
        index: (title or f"column {index + 1}") + " " * header.titles[:index].count(title)
        for index, title in enumerate(header.titles)
        if index not in (*header.keys, *ids)
    }
    number = Numerals((cells[i] for cells, _ in rows for i in columns), header.delimiter).parse
    notes += _look_alikes([cells[index] for cells, _ in rows for index in header.keys])
    first, last = header.keys[0], header.keys[-1]
    records = (
        (cells[first], cells[last], {title: cells[i] for i, title in columns.items()}, line)
        for cells, line in rows
    )
    if first != last:
        reading = swaptree.read_graph((), records, number=number)
    else:
        nodes = ((name, data | {"label": name}, line) for name, _, data, line in records)
        reading = swaptree.read_graph(nodes, (), number=number)
        if ids:
            both = zip(reading.nodes, rows, strict=True)
            listed = [{**node, "id": cells[ids[0]]} for node, (cells, _) in both]
            reading = dataclasses.replace(reading, nodes=listed)
    return dataclasses.replace(reading, notes=[*notes, *reading.notes])


def _with_units(header: _Header, text: str) -> tuple[_Header, str]:
    """Move a row of units from under the header into its titles, leaving an empty line."""
    lines = text.split("\n", header.line + 1)
    below = "".join(lines[header.line : header.line + 1])[:65536]
    units = [c.strip(" ()[]-") for c in next(csv.reader([below], delimiter=header.delimiter), [])]
    named = any(units[index] for index in header.keys if index < len(units))
    if named or not any(units) or not all(re.fullmatch(_UNIT, unit) for unit in units if unit):
        return header, text
    units += [""] * len(header.titles)
    titles = [
        title
        if not unit or re.search(rf"[\W_]{re.escape(unit)}\W*$", title)
        else f"{title} ({unit})"
        for title, unit in zip(header.titles, units, strict=False)
    ]
    lines[header.line] = ""
    return header._replace(titles=titles), "\n".join(lines)


def _rows(text: str, header: _Header, notes: list[str]) -> Iterator[Row]:
    """The rows of data, each as wide as the header, with the line that it starts on."""
    lines = io.StringIO(text)
    above = [next(lines) for _ in range(header.line)][:-1]
    width = len(header.titles)
    skipped = [n for n, line in enumerate(above, 1) if _is_data(line.split(header.delimiter))]
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    end = header.line
    try:
        for raw in reader:
            line, end = end + 1, header.line + reader.line_num
            cells = [cell.strip() for cell in raw]
            if not any(cells) or cells == header.titles:
                continue
            if cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:])):
                skipped.append(line)
                continue
            if any(cells[width:]):
                raise InputError(
                    f"line {line}: it has {len(cells)} cells, and the header has {width}; "
                    f"put quotes around a name or number with {header.delimiter!r} in it"
                )
            # An open quotation would swallow the rows after it without a sign.
            if any(_is_data(part.split(header.delimiter)) for part in _continued(cells)):
                raise InputError(f"line {line}: a quotation runs on to line {end}; close it")
            cells += [""] * (width - len(cells))
            for index in header.keys:
                if not cells[index]:
                    raise InputError(
                        f"line {line}: {header.titles[index]!r} is empty; fill it in, "
                        "or remove the row if it is a total or a remark"
                    )
            yield cells, line
    except csv.Error as error:
        raise InputError(f"line {end + 1}: {error}; is a quotation left open?") from None
    if skipped:
        notes.append(f"left out remarks on these lines: {', '.join(map(str, skipped[:10]))}")


def _continued(cells: list[str]) -> list[str]:
    return [part for cell in cells if "\n" in cell for part in cell.split("\n")[1:]]


def _is_data(cells: list[str]) -> bool:
    """Whether a line looks like a row, and not a title or a remark."""
    return sum(bool(cell.strip()) for cell in cells) > 2


def _look_alikes(names: list[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(" ".join(name.casefold().split()), []).append(name)
    alike = [" and ".join(map(repr, same[:3])) for same in spellings.values() if len(same) > 1]
    prefix = "these names differ only in case or spacing, and are different nodes: "
    return [prefix + "; ".join(alike[:5])] if alike else []
