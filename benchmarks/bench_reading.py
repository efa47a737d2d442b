"""How the time to read a network grows with its links, and how soon too many are refused."""

import contextlib
import io
import json
import math
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import openpyxl

import swaptree

SMALL, LARGE, TOO_MANY = 5_000, 50_000, 500_001

Links = list[tuple[int, int]]


def _nodes(links: Links) -> range:
    return range(max(b for _, b in links) + 1)


def _workbook(links: Links) -> bytes:
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    for row in [("from", "to", "length_km"), *((a, b, 12.5) for a, b in links)]:
        sheet.append(row)
    book.save(file)
    return file.getvalue()


def _geojson(links: Links) -> str:
    def place(node: int) -> list[float]:
        return [node % 300 / 10, node // 300 / 10]

    shapes = [("Point", place(node)) for node in _nodes(links)]
    shapes += [("LineString", [place(a), place(b)]) for a, b in links]
    features = [{"geometry": {"type": kind, "coordinates": at}} for kind, at in shapes]
    return json.dumps({"type": "FeatureCollection", "features": features}, separators=(",", ":"))


def _matrix(links: Links) -> str:
    """As many links in a full matrix, since the cells of a sparse one grow as their square."""
    names, left = [f"n{node}" for node in range(math.isqrt(2 * len(links)) + 2)], len(links)
    rows = [",".join(["km", *names])]
    for index, name in enumerate(names):
        rows.append(name + ",12.5" * min(index, left))
        left -= min(index, left)
    return "\n".join(rows)


WRITERS: dict[str, Callable[[Links], str | bytes]] = {
    "xlsx": _workbook,
    "matrix": _matrix,
    "geojson": _geojson,
    "edgelist": lambda links: "".join(f"{a} {b} {{'length_km': 12.5}}\n" for a, b in links),
    "dot": lambda links: "graph {" + "".join(f"{a} -- {b} [km=12.5]\n" for a, b in links) + "}",
    "csv": lambda links: "from,to,length_km\n" + "".join(f"{a},{b},12.5\n" for a, b in links),
    "gml": lambda links: (
        "graph [\n"
        + "".join(f"node [ id {node} ]\n" for node in _nodes(links))
        + "".join(f"edge [ source {a} target {b} km 12.5 ]\n" for a, b in links)
        + "]"
    ),
    "graphml": lambda links: (
        '<graphml><key id="k" for="edge" attr.name="length_km"/><graph>'
        + "".join(f'<node id="{node}"/>\n' for node in _nodes(links))
        + "".join(
            f'<edge source="{a}" target="{b}"><data key="k">12.5</data></edge>\n' for a, b in links
        )
        + "</graph></graphml>"
    ),
    "json": lambda links: json.dumps(
        {
            "nodes": [{"id": node} for node in _nodes(links)],
            "edges": [{"source": a, "target": b, "length_km": 12.5} for a, b in links],
        }
    ),
    "yaml": lambda links: (
        "links:\n" + "".join(f"- {{a: {a}, b: {b}, length_km: 12.5}}\n" for a, b in links)
    ),
}


def seconds(path: Path, count: int) -> float:
    """The least processor time of three readings. Each node is linked to the next ten."""
    links = [(index // 10, index // 10 + 1 + index % 10) for index in range(count)]
    content = WRITERS[path.suffix[1:]](links)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    times = []
    for _ in range(3):
        read, start = 0, time.process_time()
        with contextlib.suppress(swaptree.InputError):
            read = len(swaptree.load(path).network.links)
        times.append(time.process_time() - start)
        assert read == (0 if count == TOO_MANY else count)
    return min(times)


def bomb_seconds(path: Path) -> float:
    """The time to refuse a workbook that unpacks to 2 GiB."""
    path.write_bytes(_workbook([(0, 1)]))
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet2.xml", "w", force_zip64=True) as part,
    ):
        for _ in range(2048):
            part.write(b" " * 2**20)
    start = time.process_time()
    try:
        swaptree.load(path)
    except swaptree.InputError:
        return time.process_time() - start
    raise AssertionError("it was read")


def main() -> None:
    print(f"| format | {SMALL:,} links | {LARGE:,} links | ratio | refusing {TOO_MANY:,} |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or WRITERS:
            path = Path(folder, f"network.{name}")
            small, large, refusal = (seconds(path, count) for count in (SMALL, LARGE, TOO_MANY))
            ratio = large / small
            print(f"| {name} | {small:.2f} s | {large:.2f} s | {ratio:.1f} | {refusal:.2f} s |")
        print(f"\nRefusing 2 GiB in a workbook: {bomb_seconds(Path(folder, 'large.xlsx')):.3f} s")


if __name__ == "__main__":
    main()
