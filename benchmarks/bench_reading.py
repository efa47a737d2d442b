"""How the time to read a network grows with its links, and how soon too many are refused."""

import contextlib
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import swaptree

SMALL, LARGE, TOO_MANY = 5_000, 50_000, 500_001

Links = list[tuple[int, int]]


def _nodes(links: Links) -> range:
    return range(max(b for _, b in links) + 1)


WRITERS: dict[str, Callable[[Links], str]] = {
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
    path.write_text(WRITERS[path.suffix[1:]](links))
    times = []
    for _ in range(3):
        read, start = 0, time.process_time()
        with contextlib.suppress(swaptree.InputError):
            read = len(swaptree.load(path).network.links)
        times.append(time.process_time() - start)
        assert read == (0 if count == TOO_MANY else count)
    return min(times)


def main() -> None:
    print(f"| format | {SMALL:,} links | {LARGE:,} links | ratio | refusing {TOO_MANY:,} |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in WRITERS:
            path = Path(folder, f"network.{name}")
            small, large, refusal = (seconds(path, count) for count in (SMALL, LARGE, TOO_MANY))
            ratio = large / small
            print(f"| {name} | {small:.2f} s | {large:.2f} s | {ratio:.1f} | {refusal:.2f} s |")


if __name__ == "__main__":
    main()
