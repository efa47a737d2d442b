"""A controller that is left running: its size under --keep-deliveries, and its dashboard.

`--pictures FOLDER` also saves the page, on Surfnet and on 500 nodes with 20 demands.
"""

import argparse
import socket
import sys
import tempfile
import time
import urllib.parse
from pathlib import Path

import psutil

import swaptree
from measuring import finish, report

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.browser import Browser, chromium
from support.scenarios import demand, diamond, links
from support.testbed import Testbed, eventually

KEPT = 20_000
PAGE = ("--dashboard", "127.0.0.1:0")
SHOWN = "document.querySelectorAll('dd')[1]?.textContent ?? '0'"
ROUTES = "document.getElementById('routes').textContent"


def flat(testbed: Testbed, _: Browser) -> None:
    document = {"links": links("S-T:1"), "demands": [demand("S", "T")]}
    client, sizes = (
        testbed.start(document, "ST", "--keep-deliveries", KEPT, "--speed", 20, *PAGE),
        [],
    )
    eventually(lambda: testbed.state.stat().st_size > 30 * KEPT, 300)  # The first checkpoint.
    first = client.network().last_delivery
    for pairs in (first, first + 10 * KEPT):
        eventually(lambda pairs=pairs: client.network().last_delivery >= pairs, 300)
        files = sum(path.stat().st_size for path in testbed.folder.glob("state.db*"))
        memory = psutil.Process(testbed.controller.pid).memory_info().rss
        sizes.append((testbed.state.stat().st_size, files, memory))
    for what, early, late in zip(("the file", "with its log", "memory"), *sizes, strict=True):
        what = f"{what}, {late / 2**20:.1f} MB after {10 * KEPT:,} more pairs, against before"
        report(what, late / early, at_most=1.1)


def page(testbed: Testbed, browser: Browser) -> None:
    client = testbed.start(diamond(demands=[]), "ST A B", *PAGE)
    browser.open(url := testbed.dashboard())
    place, stalled = urllib.parse.urlsplit(url), []
    for _ in range(20):  # Each asks for far more than its buffers hold, and reads nothing.
        stalled.append(socket.create_connection((place.hostname, place.port)))
        stalled[-1].sendall(b"GET /page.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
    time.sleep(2)
    started_s = time.perf_counter()
    client.add_demand("S", "T")
    eventually(lambda: browser.value(SHOWN) != "0")
    report("a new demand to its pairs on the page, s", time.perf_counter() - started_s, at_most=2)
    started_s = time.perf_counter()
    testbed.agents["A"].kill()
    eventually(lambda: browser.value(ROUTES) == "d1: S > B > T")
    report(
        "kill -9 of an agent to its tree moving there, s",
        time.perf_counter() - started_s,
        at_most=2,
    )
    time.sleep(2)
    report("the lag beside 20 stalled browsers, s", client.network().lag_s, at_most=0.5)
    for each in stalled:
        each.close()


def picture(testbed: Testbed, browser: Browser, document: dict, path: Path) -> None:
    """Part-way, the agent of the busiest inner node is killed."""
    scenario = swaptree.load(document)
    trees = swaptree.plan(scenario, "priced", objective="fair").trees
    ends = {end for each in scenario.demands for end in (each.source, each.destination)}
    victim = next(
        n for t in sorted(trees, key=lambda t: -t.rate_hz) for n in t.path if n not in ends
    )
    testbed.start_controller(document, *PAGE)
    for nodes in (tuple(name for name in scenario.network.nodes if name != victim), (victim,)):
        testbed.start_agent(nodes)
    time.sleep(25)
    testbed.agents[victim,].kill()
    time.sleep(20)
    browser.resize(1440, 900)
    browser.open(testbed.dashboard())
    time.sleep(2)
    browser.picture(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pictures", type=Path, metavar="FOLDER")
    parts = [flat, page]
    if pictures := parser.parse_args().pictures:
        asked = [demand("Delft", "Eindhoven"), demand("Amsterdam", "Enschede", pairs=5000)]
        small = {
            "network": "topohub:topozoo/Surfnet",
            "demands": [*asked, demand("Leiden", "Nijmegen")],
        }
        large = {"network": {"waxman": {"nodes": 500, "seed": 1, "demands": 20}}}
        parts = [
            lambda *both: picture(*both, small, pictures / "dashboard.png"),
            lambda *both: picture(*both, large, pictures / "dashboard-500.png"),
        ]
    with tempfile.TemporaryDirectory() as profile, chromium(profile) as browser:
        for part in parts:
            with tempfile.TemporaryDirectory() as folder, Testbed(Path(folder)) as testbed:
                part(testbed, browser)
    finish()
