"""The asap protocol with Bell-diagonal noise, compiled. Read `machine` first.

One *try* at a time goes through three phases, and the horizon can stop it in the last two:

1. Starting: each link begins its run, once both its qubits are free.
2. Attempting: when all links have heralded, the times and outcomes of all swaps follow at once.
3. Delivering: a try in which no swap failed and no qubit grew too old waits for its outcomes.

Every pair passes the same links and swaps, so their noise is one factor that is known beforehand.
A try only adds up what its qubits lose in memory, as exponents of ZZ and XX.
"""

import functools
import math

import numpy as np

from swaptree._jit import jit, step
from swaptree._model.physics import decay_rates
from swaptree._protocols.asap.machine import news_delays_s
from swaptree._protocols.compiled import LANE, LINK_FIELDS, Compiled, Rows, Table
from swaptree._protocols.installation import Installation
from swaptree._protocols.messages import Counts
from swaptree._protocols.steps import herald, is_busy, start_run, stretched, uniform, write_row
from swaptree._protocols.streams import stream_key

_STARTING = 0
_ATTEMPTING = 1
_DELIVERING = 2

_LINK = np.dtype(LINK_FIELDS)  # Link k has lane k, and joins the nodes k and k + 1.
_NODE = np.dtype(
    [
        ("free_s", np.float64),  # When its qubits are free for the next try.
        ("to_first_s", np.float64),  # The time from its swap until the source hears of it.
        ("to_last_s", np.float64),  # The same for the destination.
        ("zz_hz", np.float64),  # The decay rates of its memory.
        ("xx_hz", np.float64),
        ("stretch_hz", np.float64),  # Its dephasing that is not exponential.
        ("stretch_exponent", np.float64),
        ("stream", np.uint64),  # The random stream that decides its swaps.
    ]
)
# The whole chain, and its present try. The table has one record.
_CHAIN = np.dtype(
    [
        ("swap_success", np.float64),
        ("delay_s", np.float64),  # The time from a swap until its own node is free.
        ("max_age_s", np.float64),
        ("fresh_zz", np.float64),  # The correlations that the links and swaps alone leave.
        ("fresh_xx", np.float64),
        ("start_s", np.float64),  # When the chain started.
        ("max_rate_hz", np.float64),  # Infinite if the source holds nothing back.
        ("known_s", np.float64),  # When both ends have heard of all the swaps of this try.
        ("zz", np.float64),  # The exponents that this try has lost in memory.
        ("xx", np.float64),
        ("aged_s", np.float64),  # The sum of the delivered pairs' ages.
        ("phase", np.int64),
        ("expired", np.int64),  # The tries so far that were lost to the age limit.
        ("delivered", np.int64),
        ("every_try", np.int64),  # See `CompiledChain`.
    ]
)


@step
def _begin(links: Table, nodes: Table, lanes: Table) -> None:
    """Start a run on each link, from when the qubits at both its ends are free."""
    for index in range(len(links)):
        free_s = max(nodes[index]["free_s"], nodes[index + 1]["free_s"])
        start_run(links[index], lanes[index], free_s)


@step
def _all_heralded(links: Table, lanes: Table, horizon_s: float) -> bool:
    """End the runs that succeed by the horizon, and return whether none is left."""
    done = True
    for index in range(len(links)):
        if is_busy(lanes[index]) and not herald(links[index], lanes[index], horizon_s):
            done = False
    return done


@step
def _store(chain: np.void, node: np.void, age_s: float) -> None:
    """Add to the present try all that one qubit has lost in a node's memory."""
    chain["zz"] += node["zz_hz"] * age_s
    chain["xx"] += node["xx_hz"] * age_s
    chain["xx"] += stretched(node["stretch_hz"], node["stretch_exponent"], age_s)


@step
def _conclude(chain: np.void, links: Table, nodes: Table, lanes: Table) -> bool:
    """Make a try's swaps and free its qubits. Return whether it gives a pair.

    Each lane is idle by now, so its `start_s` is the time of its herald.
    """
    last = len(links) - 1
    known_s = lanes[last]["start_s"]
    # When each end first hears of a swap that failed, and the greatest age at any swap.
    first_hears_s = math.inf
    last_hears_s = math.inf
    oldest_s = 0.0
    chain["zz"] = 0.0
    chain["xx"] = 0.0
    for index in range(1, last + 1):
        node = nodes[index]
        fire_s = max(lanes[index - 1]["start_s"], lanes[index]["start_s"])
        left_born_s = lanes[index - 1]["start_s"] - links[index - 1]["trip_s"]
        right_born_s = lanes[index]["start_s"] - links[index]["trip_s"]
        node["free_s"] = fire_s + chain["delay_s"]
        known_s = max(known_s, fire_s + node["to_first_s"], fire_s + node["to_last_s"])
        oldest_s = max(oldest_s, fire_s - min(left_born_s, right_born_s))
        if uniform(node) >= chain["swap_success"]:
            first_hears_s = min(first_hears_s, fire_s + node["to_first_s"])
            last_hears_s = min(last_hears_s, fire_s + node["to_last_s"])
        if first_hears_s == math.inf or chain["every_try"]:  # A lost try needs no state.
            _store(chain, node, fire_s - left_born_s)
            _store(chain, node, fire_s - right_born_s)

    # An end lets go of its qubit when it learns the try's fate, and not before its own herald.
    nodes[0]["free_s"] = max(lanes[0]["start_s"], min(first_hears_s, known_s))
    nodes[last + 1]["free_s"] = max(lanes[last]["start_s"], min(last_hears_s, known_s))
    if first_hears_s < math.inf and not chain["every_try"]:
        return False

    first_born_s = lanes[0]["start_s"] - links[0]["trip_s"]
    last_born_s = lanes[last]["start_s"] - links[last]["trip_s"]
    born_s = min(first_born_s, last_born_s)
    if oldest_s >= chain["max_age_s"] or born_s + chain["max_age_s"] <= known_s:
        chain["expired"] += 1
        return False
    _store(chain, nodes[0], known_s - first_born_s)
    _store(chain, nodes[last + 1], known_s - last_born_s)
    chain["known_s"] = known_s
    chain["aged_s"] += known_s - born_s
    return True


@step
def _deliver(chain: np.void, source: np.void, rows: Rows, count: int) -> None:
    """Write the try's pair into row `count`, and hold the source back to its `max_rate_hz`."""
    xx = chain["fresh_xx"] * math.exp(-chain["xx"])
    zz = chain["fresh_zz"] * math.exp(-chain["zz"])
    write_row(rows, count, chain["known_s"], xx, xx, zz)
    chain["delivered"] += 1
    due_s = chain["start_s"] + chain["delivered"] / chain["max_rate_hz"]
    source["free_s"] = max(source["free_s"], due_s)


@jit
def _advance(
    chains: Table, links: Table, nodes: Table, lanes: Table, horizon_s: float, rows: Rows
) -> int:
    """Run up to the horizon, or until `rows` is full. Return the number of rows filled."""
    chain = chains[0]
    count = 0
    while count < len(rows):
        if chain["phase"] == _STARTING:
            _begin(links, nodes, lanes)
            chain["phase"] = _ATTEMPTING
        elif chain["phase"] == _ATTEMPTING:
            if not _all_heralded(links, lanes, horizon_s):
                break
            if _conclude(chain, links, nodes, lanes):
                chain["phase"] = _DELIVERING
            else:
                chain["phase"] = _STARTING
        elif chain["known_s"] <= horizon_s:
            _deliver(chain, nodes[0], rows, count)
            count += 1
            chain["phase"] = _STARTING
        else:
            break
    return count


class CompiledChain(Compiled):
    """An asap chain that runs in the kernel.

    With `every_try`, a try whose swaps failed also gives the row that it would have given. That is
    for samples, which then need far fewer tries.
    """

    def __init__(self, installation: Installation, start_s: float, every_try: bool = False) -> None:
        super().__init__(installation, start_s)
        self._id = installation.tree.id
        links = len(installation.successes)
        self._link_table = np.zeros(links, _LINK)
        self.set_links(installation, list(self._link_table), [1] * links)
        for index, link in enumerate(self._link_table):
            link["stream"] = stream_key(installation.seed, self._id, index)

        self._nodes = np.zeros(links + 1, _NODE)
        for place, node in enumerate(self._nodes):
            node["free_s"] = self.start_s
            # Among the machines, a node's swap belongs to the link before it.
            node["stream"] = stream_key(installation.seed, self._id, place - 1, "swap")
            node["to_first_s"], node["to_last_s"] = news_delays_s(installation, place)
            node["zz_hz"], node["xx_hz"] = decay_rates(installation.noises[place])
            node["stretch_hz"], node["stretch_exponent"] = installation.stretch_at(place)

        self._chain = np.zeros(1, _CHAIN)
        chain = self._chain[0]
        chain["swap_success"] = installation.hardware.swap_success
        chain["delay_s"] = installation.hardware.delay_s
        chain["max_age_s"] = installation.max_age_s
        chain["fresh_zz"], chain["fresh_xx"] = installation.fresh()
        chain["start_s"] = self.start_s
        chain["max_rate_hz"] = installation.tree.max_rate_hz or math.inf
        chain["every_try"] = every_try

    def fill(self, horizon_s: float, rows: Rows) -> int:
        tables = (self._chain, self._link_table, self._nodes, self.lanes)
        return _advance(*tables, float(horizon_s), rows)

    @property
    def aged_s(self) -> float:
        return float(self._chain[0]["aged_s"])

    def counts(self, time_s: float) -> Counts:
        # A machine has swapped once for each try in which its own link and all beyond it heralded.
        heralds_from_destination = self._link_table["heralds"][::-1]
        swaps = int(np.minimum.accumulate(heralds_from_destination)[1:].sum())
        expired = int(self._chain[0]["expired"])
        return Counts(self._id, self.link_pairs, swaps, expired, self.link_counts(time_s))


@functools.cache
def prepare() -> None:
    """Compile the kernel, or load it from the cache, by a call that has no room for any row."""
    chain, links, nodes, lanes = (np.zeros(1, kind) for kind in (_CHAIN, _LINK, _NODE, LANE))
    _advance(chain, links, nodes, lanes, 0.0, np.empty((0, 4)))
