"""Agent processes that cannot outlive their launcher."""

import logging
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from typing import Self

from swaptree._errors import SwaptreeError
from swaptree._planning.plans import Plan

_ONE_EACH = 64  # The most nodes that get a process each unless the user says otherwise.
_PACKED = 16


def packing(plan: Plan, processes: int | None) -> list[list[str]]:
    """The nodes of each process. Neighbours on a tree go together, which saves messages."""
    nodes = plan.scenario.network.nodes
    if processes is None and len(nodes) > _ONE_EACH:
        processes = _PACKED
        logging.getLogger("swaptree").info(
            "packing %d nodes into %d processes; --processes changes that", len(nodes), processes
        )
    count = min(processes or len(nodes), len(nodes))
    busy = dict.fromkeys(node for tree in plan.trees for node in tree.path)
    groups: list[list[str]] = [[] for _ in range(count)]
    for index, node in enumerate(busy):
        groups[index * count // len(busy)].append(node)
    for node in nodes:
        if node not in busy:
            min(groups, key=len).append(node)
    return groups


class Agents:
    """Each exits when its standard input closes, which it does however the launcher ends."""

    def __init__(self) -> None:
        self.processes: dict[tuple[str, ...], subprocess.Popen[bytes]] = {}
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def start(self, controller: str, groups: Sequence[Sequence[str]]) -> None:
        for nodes in groups:
            command = [sys.executable, "-P", "-m", "swaptree_cli", "agent", "--exit-with-stdin"]
            self.processes[tuple(nodes)] = subprocess.Popen(
                [*command, "--controller", controller, *(f"--node={node}" for node in nodes)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=self._errors,
                start_new_session=True,  # Ctrl-C goes to the launcher alone.
            )

    def check(self, grace_s: float = 0.0) -> None:
        """Raise with an agent's own words if one has ended."""
        for nodes, process in self.processes.items():
            try:
                status = process.wait(grace_s / len(self.processes))
            except subprocess.TimeoutExpired:
                continue
            self._errors.seek(0)
            lines = self._errors.read().decode(errors="replace").splitlines()
            words = [line.removeprefix("error: ") for line in lines if not line.startswith("{")]
            cause = f": {words[-1]}" if words else ""
            raise SwaptreeError(f"the agent of {nodes[0]} ended with status {status}{cause}")

    def __exit__(self, *exception: object) -> None:
        for process in self.processes.values():
            process.kill()
        for process in self.processes.values():
            process.communicate()
        self._errors.close()
