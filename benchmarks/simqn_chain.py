"""The waiting protocol on a chain, written on SimQN's event loop, channels and Werner pairs.

It favours SimQN: each link's attempts are drawn in one step, classical messages are plain timers,
and stored pairs do not decay.
"""

import time
from collections.abc import Callable

import numpy as np
from qns.entity.node.app import Application
from qns.entity.node.node import QNode
from qns.entity.qchannel.qchannel import QuantumChannel, RecvQubitPacket
from qns.models.epr import WernerStateEntanglement as Pair
from qns.simulator.event import Event
from qns.simulator.simulator import Simulator
from qns.simulator.ts import Time

Taker = Callable[[Pair], None]
Start = Callable[[], None]


class Timer(Event):
    """Faster than SimQN's own `func_to_event`, which makes a class for each event."""

    def __init__(self, due: Time, action: Start) -> None:
        super().__init__(due)
        self.invoke = action


def run(
    links: int, success: float, period_s: float, swap_success: float, delay_s: float, end_s: float
) -> tuple[int, float]:
    """The pairs that a balanced tree delivers by `end_s`, and the processor time that it took."""
    simulator, rng = Simulator(0, end_s), np.random.default_rng(1)
    nodes, delay = [QNode(f"n{index}") for index in range(links + 1)], simulator.time(sec=delay_s)

    def link(first: int, take: Taker) -> Start:
        fibre, detector = (
            QuantumChannel(f"l{first}", bandwidth=0, delay=period_s / 2),
            Application(),
        )
        detector.add_handler(lambda _, event: take(event.qubit), [RecvQubitPacket])
        nodes[first + 1].add_apps(detector)
        for node in nodes[first : first + 2]:
            node.add_qchannel(fibre)

        def start() -> None:
            due = simulator.tc + (rng.geometric(success) - 0.5) * period_s
            simulator.add_event(Timer(due, lambda: fibre.send(Pair(0.995), nodes[first + 1])))

        return start

    def vertex(first: int, last: int, take: Taker) -> Start:
        if last - first == 1:
            return link(first, take)
        waiting: list[Pair] = []

        def start() -> None:
            left()
            right()

        def arrived(pair: Pair) -> None:
            if not waiting:
                waiting.append(pair)
                return
            joined, known = waiting.pop().swapping(pair), simulator.tc + delay
            then = (lambda: take(joined)) if rng.random() < swap_success else start
            simulator.add_event(Timer(known, then))

        middle = (first + last) // 2
        left, right = vertex(first, middle, arrived), vertex(middle, last, arrived)
        return start

    fidelities: list[float] = []

    def delivered(pair: Pair) -> None:
        fidelities.append(pair.fidelity)
        root()

    root = vertex(0, links, delivered)
    for node in nodes:
        node.install(simulator)
    started_s = time.process_time()
    root()
    simulator.run()
    return len(fidelities), time.process_time() - started_s
