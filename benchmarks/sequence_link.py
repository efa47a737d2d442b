"""SeQUeNCe's own rate between the two routers A and B of a file. It runs in SeQUeNCe's Python.

Usage: python sequence_link.py FILE MEMORIES PAIRS
"""

import json
import sys
from pathlib import Path

from sequence.app.request_app import RequestApp
from sequence.constants import SECOND, SINGLE_HERALDED
from sequence.entanglement_management import generation
from sequence.topology.router_net_topo import RouterNetTopo

START = SECOND // 10  # The reservation is made by then.


def rate_hz(path: str, memories: int, pairs: int) -> float:
    if json.loads(Path(path).read_text()).get("formalism") == "bell_diagonal":
        for side in (generation.EntanglementGenerationA, generation.EntanglementGenerationB):
            side.set_global_type(SINGLE_HERALDED)
    timeline = RouterNetTopo(path).get_timeline()
    asking, _ = (RequestApp(timeline.get_entity_by_name(name)) for name in "AB")
    timeline.init()
    asking.start("B", START, 10_000 * SECOND, memories, 0.5)
    elapsed = SECOND // 1000
    while asking.memory_counter < pairs:
        elapsed += elapsed // 10
        timeline.stop_time = START + elapsed
        timeline.run()
    return asking.memory_counter * SECOND / elapsed


if __name__ == "__main__":
    print(rate_hz(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
