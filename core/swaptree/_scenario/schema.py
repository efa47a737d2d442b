"""The keys of a scenario file, with their types, ranges and defaults.

Each section of the file is a `TypedDict` that pydantic validates. The string under a field becomes
its description in the JSON schema, which editors show to users. The keys of nodes, links and
hardware are in `_reading/specs.py`, because network files have them too.
"""

from typing import Annotated, Any, Literal, Required

from pydantic import Field
from typing_extensions import TypedDict

from swaptree._model.parameters import DEFAULTS, MAX_MEMORIES
from swaptree._model.tree import PlannedProtocol
from swaptree._reading.size_limits import MAX_DEMANDS, MAX_LINKS, MAX_NODES
from swaptree._reading.specs import (
    EITHER,
    MORE,
    WORD,
    BrightState,
    Cutoff,
    HardwareSpec,
    LinkSpec,
    NodeSpec,
    record,
)
from swaptree._reading.validation import (
    Name,
    NotNegative,
    Positive,
    Probability,
    Seed,
    adapter,
    number,
    whole,
)

# The newest version of the scenario format that this release reads.
VERSION = 1

# A saved scenario spells out these defaults. It leaves out the defaults of parameters that were
# added later, so that an older release can read a scenario that uses none of those.
HARDWARE: dict[str, Any] = {
    name: DEFAULTS[name]
    for name in (
        "attempt_time_s",
        "emission_success",
        "memories",
        "depolarizing_rate_hz",
        "dephasing_rate_hz",
        "attenuation_length_km",
        "link_fidelity",
        "swap_success",
        "swap_time_s",
        "classical_latency_s",
        "swap_depolarizing",
    )
}
LIMITS: dict[str, Any] = {"max_links": 64, "max_age_s": 2.0, "min_rate_hz": 0.001}


Memories = Annotated[int, *whole(ge=0, le=MAX_MEMORIES)]
Ends = Annotated[list[Name], Field(min_length=2, max_length=2)]


@record
class LimitsSpec(TypedDict, total=False):
    max_links: Annotated[int, *whole(ge=1, le=4096)]
    """The most links in one tree."""
    max_age_s: Positive
    """A qubit is discarded at this age, and no tree is planned whose expected ages exceed it."""
    min_rate_hz: NotNegative
    """No slower tree is planned."""


_Epsilon = Annotated[float, *number(ge=1e-100, lt=1)]


@record
class QkdSpec(TypedDict, total=False):
    block_s: Annotated[float, *number(ge=1e-9, le=1e12)]
    """The time for which pairs are gathered into one block. Default: an asymptotic key."""
    error_correction_inefficiency: Annotated[float, *number(ge=1, le=10)]
    """What error correction reveals, over the Shannon limit. Default: 1, or 1.1 with block_s."""
    eps_sec: _Epsilon
    """With block_s: the chance that a block's key is not secret. Default: 1e-10."""
    eps_cor: _Epsilon
    """With block_s: the chance that the two ends' keys differ. Default: 1e-10."""


@record
class DemandSpec(TypedDict, total=False):
    source: Required[Name]
    destination: Required[Name]
    id: Name
    """Default: d1, d2 and so on."""
    min_fidelity: Probability
    """The mean fidelity that each of its trees must reach."""
    max_rate_hz: Positive
    """The most pairs a second that it wants."""
    weight: Annotated[float, *number(ge=1e-6, le=1e6)]
    """Its rate relative to other demands' rates, under the fair objective."""
    pairs: Annotated[int, *whole(ge=1, le=10**15)]
    """It gets exactly this many, and then frees its capacity. Default: no end."""
    deadline_s: Annotated[float, *number(ge=1e-9, le=1e12)]
    """With pairs: the time that they may take. The demand is refused if it cannot be met."""
    measure: bool
    """Its ends measure their qubits at once, as in key distribution, so these do not decay."""


_Slots = Annotated[int, *whole(ge=1, le=MAX_MEMORIES)]
# A list with an entry for each vertex. The largest tree has 4,096 links, and so 8,191 vertices.
_PER_VERTEX = Field(max_length=8192)


@record
class TreeSpec(TypedDict, total=False):
    path: Required[Annotated[list[Name], Field(min_length=2, max_length=4097)]]
    protocol: PlannedProtocol
    """Default: waiting, or pipelined if it has buffers, rounds or several lanes."""
    leaf_depths: Annotated[list[Annotated[int, *whole(ge=0, le=4096)]], _PER_VERTEX]
    """The depth of each link in the tree. Default: balanced."""
    attempt_rates_hz: Annotated[list[Positive], _PER_VERTEX]
    """For each link. Default: as fast as its nodes and lanes allow."""
    buffers: Annotated[list[_Slots], _PER_VERTEX]
    """For every vertex but the root, in pre-order, how many of its pairs may wait in memory."""
    lanes: Annotated[list[_Slots], _PER_VERTEX]
    """For each link, the multiplexed memories that attempt at once. Default: as many as help."""
    order: Literal["oldest", "newest"]
    """Which of its waiting pairs a vertex takes."""
    cutoffs_s: Annotated[list[Cutoff], _PER_VERTEX]
    """For every vertex in pre-order, the longest that its pair may wait; null for no limit."""
    rounds: Annotated[list[Annotated[list[_Slots], Field(max_length=8)]], _PER_VERTEX]
    """For every vertex in pre-order, the slots that feed each round of purification."""
    bright_states: Annotated[list[BrightState], _PER_VERTEX]
    """For each single-click link: a bright state, one for each end in path order, or null."""


@record
class CapacitySpec(TypedDict, total=False):
    node: Required[Name]
    attempt_rate_hz: NotNegative
    memories: Memories


@record
class EventSpec(TypedDict, total=False):
    at_s: Required[NotNegative]
    fail_link: Ends
    restore_link: Ends
    """Ends both a failure and a degradation."""
    degrade_link: Ends
    """Changes the physical link without telling the controller."""
    factor: Annotated[float, *number(ge=0)]
    """With degrade_link: what the link's success is multiplied by. Default: a third."""
    success: Probability
    """With degrade_link: the link's new success, in place of factor."""
    fail_node: Name
    restore_node: Name
    set_capacity: CapacitySpec
    add_demand: DemandSpec
    remove_demand: Annotated[Annotated[Name, WORD] | Annotated[Ends, MORE], EITHER]
    """A demand's id, or its two ends."""


@record
class WaxmanSpec(TypedDict, total=False):
    nodes: Annotated[int, *whole(ge=2, le=20_000)]
    seed: Seed
    side_km: Positive
    max_link_km: Positive
    density: Probability
    """The share of all pairs of nodes that have a link."""
    min_memories: Memories
    max_memories: Memories
    demands: Annotated[int, *whole(ge=0, le=MAX_DEMANDS)]
    min_distance_km: NotNegative
    max_distance_km: NotNegative


@record
class ChainSpec(TypedDict, total=False):
    links: Annotated[int, *whole(ge=1, le=MAX_NODES - 1)]
    length_km: NotNegative
    """The length of each link."""
    total_km: NotNegative
    """The length of the whole chain, which then fixes `length_km` or else `links`."""
    spread_km: NotNegative
    """Each length is drawn evenly from within this much of `length_km`."""
    seed: Seed


@record
class GridSpec(TypedDict, total=False):
    rows: Annotated[int, *whole(ge=1, le=MAX_NODES)]
    columns: Annotated[int, *whole(ge=1, le=MAX_NODES)]
    length_km: NotNegative


@record
class GeneratorSpec(TypedDict, total=False):
    waxman: WaxmanSpec
    chain: ChainSpec
    grid: GridSpec


Nodes = Annotated[list[NodeSpec], Field(max_length=MAX_NODES, fail_fast=True)]
Links = Annotated[list[LinkSpec], Field(max_length=MAX_LINKS, fail_fast=True)]


@record
class ScenarioSpec(TypedDict, total=False):
    version: Annotated[int, *whole(ge=1, le=VERSION)]
    network: Annotated[Annotated[str, WORD] | Annotated[GeneratorSpec, MORE], EITHER]
    """A file beside this one, topohub:GROUP/NAME, or a generator."""
    encoding: Name
    """The code page of files that are not Unicode, such as cp1251. Default: detected."""
    max_span_km: Positive
    """Longer links get evenly spaced repeaters."""
    site_reach_km: Annotated[float, *number(gt=0, le=25)]
    """A drawn route enters every site this near. Default: 0.25 at its ends, 0.05 on its way."""
    default_length_km: NotNegative
    """The length of links that have none. Default: leave them out."""
    nodes: Annotated[Annotated[str, WORD] | Annotated[Nodes, MORE], EITHER]
    """Nodes to add or to override, or a file that lists them."""
    links: Links
    """Links to add or to override."""
    hardware: HardwareSpec
    limits: LimitsSpec
    qkd: QkdSpec
    """How pairs are turned into secret key."""
    demands: Annotated[list[DemandSpec], Field(max_length=MAX_DEMANDS)]
    trees: Annotated[list[TreeSpec], Field(max_length=MAX_DEMANDS)]
    """Trees of your own design, which are installed before any algorithm runs."""
    events: Annotated[list[EventSpec], Field(max_length=100_000)]
    options: dict[str, dict[str, Any]]
    """The options of algorithms, by the algorithm's name."""


def json_schema() -> dict[str, Any]:
    """Return the JSON schema of a scenario, for editors. It omits checks that span several keys."""
    document = adapter(ScenarioSpec).json_schema()
    for name, defaults in (("HardwareSpec", DEFAULTS), ("LimitsSpec", LIMITS)):
        for key, default in defaults.items():
            document["$defs"][name]["properties"][key]["default"] = default
    document["properties"]["$schema"] = {"type": "string"}
    draft = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": draft, **document, "title": "swaptree scenario"}
