"""Agent processes that cannot outlive their launcher."""

import logging
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from typing import Self

from swaptree._errors import SwaptreeError
from swaptree._planning.plans import Plan

# Each process costs memory and start-up time. By default, a network of more nodes than the first
# number is therefore packed into the second number of processes.
_MAX_UNPACKED_NODES = 64
_PACKED_PROCESSES = 16


def nodes_by_process(plan: Plan, processes: int | None) -> list[list[str]]:
    """Share out the nodes. Neighbours on a tree go into the same process, which saves messages."""
    nodes = plan.scenario.network.nodes
    if processes is None and len(nodes) > _MAX_UNPACKED_NODES:
        processes = _PACKED_PROCESSES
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
    """A context that holds agent processes, and kills them when it ends.

    Each agent also exits when its standard input closes, which happens however the launcher ends.
    """

    def __init__(self) -> None:
        # Each process, by the nodes that it runs.
        self.processes: dict[tuple[str, ...], subprocess.Popen[bytes]] = {}
        # The standard error of all of them. A pipe could fill up and block them.
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def start(self, controller: str, groups: Sequence[Sequence[str]]) -> None:
        """Start a process for each group of nodes, which attaches to the controller's address."""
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
        """Raise an error with an agent's own words if one has ended, or ends within `grace_s`."""
        for nodes, process in self.processes.items():
            try:
                status = process.wait(grace_s / len(self.processes))
            except subprocess.TimeoutExpired:
                continue
            self._errors.seek(0)
            lines = self._errors.read().decode(errors="replace").splitlines()
            errors = [line for line in lines if not line.startswith("{")]  # The rest are JSON logs.
            message = f"the agent of {nodes[0]} ended with status {status}"
            if errors:
                message += f": {errors[-1].removeprefix('error: ')}"
            raise SwaptreeError(message)

    def __exit__(self, *exception: object) -> None:
        for process in self.processes.values():
            process.kill()
        for process in self.processes.values():
            process.communicate()
        self._errors.close()
