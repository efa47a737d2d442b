"""Every key of a scenario, with its range and its default."""

from typing import Annotated, Any, Literal, Required

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, with_config
from typing_extensions import TypedDict

from swaptree._scenario.bounds import MAX_DEMANDS, MAX_LINKS, MAX_MEMORIES, MAX_NODES
from swaptree._scenario.validation import (
    Name,
    NotNegative,
    Number,
    Positive,
    Probability,
    Seed,
    adapter,
    number,
    whole,
)

VERSION = 1

HARDWARE: dict[str, Any] = {
    "attempt_time_s": 50e-6,
    "emission_success": 0.33,
    "memories": 16,
    "depolarizing_rate_hz": 0.0716,
    "dephasing_rate_hz": 0.0,
    "attenuation_length_km": 20.0,
    "link_fidelity": 0.995,
    "swap_success": 0.4,
    "swap_time_s": 10e-6,
    "classical_latency_s": 100e-6,
    "swap_depolarizing": 0.0,
}
# Defaults that a saved scenario leaves out, so that every release can read one that uses none.
LINKS: dict[str, Any] = {"link_type": "midpoint", "handshake_trips": 0.0, "bright_state": 0.1}
TRIPS = {"midpoint": 1.0, "barrett-kok": 2.0, "sender-receiver": 2.0, "single-click": 1.0}
LIMITS: dict[str, Any] = {"max_links": 64, "max_age_s": 2.0, "min_rate_hz": 0.001}

_NULLS = ("null", "Null", "NULL", "~", "")  # As YAML writes it.

Memories = Annotated[int, *whole(ge=0, le=MAX_MEMORIES)]
Cutoff = Annotated[Positive | None, BeforeValidator(lambda v: None if v in _NULLS else v)]
Ends = Annotated[list[Name], Field(min_length=2, max_length=2)]
record = with_config(ConfigDict(extra="forbid", use_attribute_docstrings=True))


def _word_or_more(value: Any) -> str:
    return "<more>" if isinstance(value, dict | list | tuple) else "<word>"


_EITHER = Discriminator(_word_or_more)
_WORD, _MORE = Tag("<word>"), Tag("<more>")


@record
class NodeHardware(TypedDict, total=False):
    attempt_time_s: Annotated[float, *number(ge=1e-12, le=1e9)]
    """The time of one attempt. A node makes at most its inverse a second, over all its links."""
    emission_success: Probability
    """The chance that an attempt emits a photon into the fibre."""
    memories: Memories
    """The qubits that a node can hold."""
    depolarizing_rate_hz: NotNegative
    """How fast a stored qubit turns into the maximally mixed state."""
    dephasing_rate_hz: NotNegative
    """How fast a stored qubit loses its phase."""
    t1_s: Annotated[float, *number(ge=1e-12)]
    """The time constant of amplitude damping. It needs a density-matrix back end."""
    t2_s: Annotated[float, *number(ge=1e-12)]
    """In place of dephasing_rate_hz, which is then 1/T2 - 1/(2 T1)."""
    swap_depolarizing: Probability
    """The chance that a swap gives the maximally mixed state."""


@record
class LinkHardware(TypedDict, total=False):
    attenuation_length_km: Positive
    """The length of fibre that lets 1/e of the light through."""
    attenuation_db_per_km: NotNegative
    """The fibre's loss, in place of attenuation_length_km."""
    optical_bsm_success: Probability
    """The success of the measurement at a link's midpoint. Default: half of swap_success."""
    link_fidelity: Annotated[float, *number(ge=0.25, le=1)]
    """The fidelity of a link's pair when it is made."""
    link_type: Literal["midpoint", "barrett-kok", "sender-receiver", "single-click"]
    """How a link makes its pairs, which fixes its trips and the formula of its success."""
    trips: Annotated[float, *number(ge=1, le=1e6)]
    """How often light crosses the link in one attempt. Default: that of its link_type."""
    handshake_trips: Annotated[float, *number(ge=0, le=1e6)]
    """How often light crosses the link before each run of attempts."""
    bright_state: Annotated[float, *number(gt=0, le=0.5)]
    """For single-click: the weight of the state that emits. It trades fidelity for success."""


@record
class HardwareSpec(NodeHardware, LinkHardware, total=False):
    swap_success: Annotated[float, *number(ge=1e-4, le=1)]
    """The chance that a swap succeeds."""
    swap_time_s: NotNegative
    """The time that a swap takes."""
    classical_latency_s: NotNegative
    """The time until a swap's outcome is known, apart from the travel of light."""
    light_speed_km_s: Annotated[float, *number(ge=1, le=1e100)]
    """About 200000 in fibre. Default: none, so that nothing takes time to travel."""


@record
class NodeSpec(NodeHardware, total=False):
    name: Required[Name]
    latitude: Annotated[float, *number(ge=-90, le=90)]
    longitude: Annotated[float, *number(ge=-360, le=360)]
    x_km: Number
    y_km: Number


@record
class LinkSpec(LinkHardware, total=False):
    a: Required[Name]
    b: Required[Name]
    length_km: NotNegative
    """Default: the distance between the positions of its ends."""
    loss_db: NotNegative
    """The measured loss of the whole link, in place of its attenuation."""
    success: Probability
    """The measured chance that one attempt gives a pair, in place of the formula."""


@record
class LimitsSpec(TypedDict, total=False):
    max_links: Annotated[int, *whole(ge=1, le=4096)]
    """The most links in one tree."""
    max_age_s: Positive
    """The cutoff, and the limit on a qubit's expected age in a plan."""
    min_rate_hz: NotNegative
    """No slower tree is planned."""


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
    """Its share under the fair objective."""
    pairs: Annotated[int, *whole(ge=1, le=10**15)]
    """It gets exactly this many, and then frees its capacity. Default: no end."""
    deadline_s: Annotated[float, *number(ge=1e-9, le=1e12)]
    """With pairs: the time that they may take. It is refused unless that can be promised."""


_Slots = Annotated[int, *whole(ge=1, le=MAX_MEMORIES)]
_Limited = Field(max_length=8192)


@record
class TreeSpec(TypedDict, total=False):
    path: Required[Annotated[list[Name], Field(min_length=2, max_length=4097)]]
    protocol: Literal["waiting", "pipelined", "asap"]
    """Default: waiting, or pipelined if it has buffers, rounds or several lanes."""
    leaf_depths: Annotated[list[Annotated[int, *whole(ge=0, le=4096)]], _Limited]
    """The depth of each link in the tree. Default: balanced."""
    attempt_rates_hz: Annotated[list[Positive], _Limited]
    """For each link. Default: as fast as its nodes and lanes allow."""
    buffers: Annotated[list[_Slots], _Limited]
    """The slots of every vertex but the root, in pre-order."""
    lanes: Annotated[list[_Slots], _Limited]
    """For each link, the memories that attempt side by side. Default: as many as help."""
    order: Literal["oldest", "newest"]
    """Which of its waiting pairs a vertex takes."""
    cutoffs_s: Annotated[list[Cutoff], _Limited]
    """For every vertex in pre-order, the longest that its pair may wait; null for no limit."""
    rounds: Annotated[list[Annotated[list[_Slots], Field(max_length=8)]], _Limited]
    """For every vertex in pre-order, the slots that feed each round of purification."""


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
    remove_demand: Annotated[Annotated[Name, _WORD] | Annotated[Ends, _MORE], _EITHER]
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
    network: Annotated[Annotated[str, _WORD] | Annotated[GeneratorSpec, _MORE], _EITHER]
    """A file beside this one, topohub:GROUP/NAME, or a generator."""
    encoding: Name
    """The code page of files that are not Unicode, such as cp1251. Default: detected."""
    max_span_km: Positive
    """Longer links get evenly spaced repeaters."""
    default_length_km: NotNegative
    """The length of links that have none. Default: leave them out."""
    nodes: Annotated[Annotated[str, _WORD] | Annotated[Nodes, _MORE], _EITHER]
    """Nodes to add or to override, or a file that lists them."""
    links: Links
    """Links to add or to override."""
    hardware: HardwareSpec
    limits: LimitsSpec
    demands: Annotated[list[DemandSpec], Field(max_length=MAX_DEMANDS)]
    trees: Annotated[list[TreeSpec], Field(max_length=MAX_DEMANDS)]
    """Trees of your own design, which are installed before any algorithm runs."""
    events: Annotated[list[EventSpec], Field(max_length=100_000)]
    options: dict[str, dict[str, Any]]
    """The options of algorithms, by the algorithm's name."""


def json_schema() -> dict[str, Any]:
    """The schema for editors, with the defaults. It leaves out checks across keys."""
    found = adapter(ScenarioSpec).json_schema()
    for name, defaults in (("HardwareSpec", HARDWARE | LINKS), ("LimitsSpec", LIMITS)):
        for key, default in defaults.items():
            found["$defs"][name]["properties"][key]["default"] = default
    found["properties"]["$schema"] = {"type": "string"}
    draft = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": draft, **found, "title": "swaptree scenario"}
