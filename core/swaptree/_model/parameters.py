"""The table of hardware parameters: each one's range, default and owner, and how it improves.

The schema of scenarios, the names of columns in files, `swaptree network` and the budget all follow
from this table. A parameter's unit is the end of its name.

`budget` and `needs` improve a parameter by a factor of at least 1, as Avis and others (2023) do. A
probability p that nothing goes wrong becomes p^(1/factor). A factor of 1 changes nothing, and an
infinite factor gives the perfect value.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from swaptree._model.heralds import MOST_BRIGHT, TRIPS

MAX_MEMORIES = 1_000_000

# Ranges, in the form that pydantic's `Field` takes. The huge upper limits only keep sums finite.
_SHARE: Mapping[str, float] = {"ge": 0, "le": 1}
_FIDELITY: Mapping[str, float] = {"ge": 0.25, "le": 1}
_AMOUNT: Mapping[str, float] = {"ge": 0, "le": 1e15}
_POSITIVE: Mapping[str, float] = {"gt": 0, "le": 1e100}
_LIFETIME: Mapping[str, float] = {"ge": 1e-12}


def _likelier(chance: float, factor: float) -> float:
    """Improve the probability of something good."""
    return math.pow(chance, 1 / factor)


def _rarer(chance: float, factor: float) -> float:
    """Improve the probability of an error."""
    return 1 - _likelier(1 - chance, factor)


def _longer(time: float, factor: float) -> float:
    """Improve a lifetime."""
    return time * factor


def _slower(rate: float, factor: float) -> float:
    """Improve a rate of decay or of errors."""
    return rate / factor


def _steadier(spread: float, factor: float) -> float:
    """Improve the standard deviation of a phase, whose square is what dephases a pair."""
    return spread / math.sqrt(factor)


def _better_detectors(success: float, factor: float) -> float:
    """Improve an optical Bell measurement towards the 1/2 that linear optics allows."""
    return max(_likelier(2 * success, factor) / 2, success)


def _better_swap(fidelity: float, factor: float) -> float:
    """Improve the fidelity of a swap, by making its depolarising error rarer."""
    return 1 - 0.75 * _rarer(swap_depolarizing(fidelity), factor)


def swap_depolarizing(swap_fidelity: float) -> float:
    """Return the depolarising probability that leaves a swap of perfect pairs this fidelity."""
    return min(4 * (1 - swap_fidelity) / 3, 1.0)


class Parameter(NamedTuple):
    """One hardware parameter.

    Attributes:
        name: Its name in a scenario, which ends in its unit.
        owner: Whether each node or each link can have its own value, or the network has one.
        kind: What its values are. A "share" may be written in percent. "ends" is one number, or
            one for each end of a link.
        bounds: Its range, with the names ge, gt, le and lt.
        default: Its value where a scenario gives none. None means that it is not set.
        meaning: A description for the schema and for reports.
        improved: A function of a value and a factor that gives the improved value. It is None for
            a parameter that `budget` and `needs` leave alone.
        form_of: The parameter that gives the same quantity in another form, as `t2_s` does for
            `dephasing_rate_hz`.
        link_types: The types of link on which it has an effect.
    """

    name: str
    owner: Literal["node", "link", "network"]
    kind: Literal["amount", "share", "whole", "ends", "link type"]
    bounds: Mapping[str, float]
    default: Any
    meaning: str
    improved: Callable[[float, float], float] | None = None
    form_of: str | None = None
    link_types: tuple[str, ...] = tuple(TRIPS)


_SINGLE_CLICK = ("single-click",)

# fmt: off
_TABLE = (
    Parameter("attempt_time_s", "node", "amount", {"ge": 1e-12, "le": 1e9}, 50e-6,
        "the shortest time that one attempt takes a node, on any of its links"),
    Parameter("emission_success", "node", "share", _SHARE, 0.33,
        "the chance that an attempt emits a photon into the fibre", _likelier),
    Parameter("coupling_efficiency", "node", "share", _SHARE, 1.0,
        "the share of emitted photons that is collected; it multiplies emission_success",
        _likelier),
    Parameter("conversion_efficiency", "node", "share", _SHARE, 1.0,
        "the share of photons that frequency conversion keeps; it multiplies emission_success",
        _likelier),
    Parameter("double_excitation", "node", "share", _SHARE, 0.0,
        "the chance of a second photon, which dephases the pair", _rarer),
    Parameter("preparation_s", "node", "amount", _AMOUNT, 0.0,
        "the time to cool or reset a qubit before each attempt"),
    Parameter("emitters", "node", "whole", {"ge": 1, "le": MAX_MEMORIES}, None,
        "the attempts that can be under way at once; by default, no limit"),
    Parameter("memories", "node", "whole", {"ge": 0, "le": MAX_MEMORIES}, 16,
        "the qubits that a node can hold"),
    Parameter("depolarizing_rate_hz", "node", "amount", _AMOUNT, 0.0716,
        "how fast a stored qubit turns maximally mixed", _slower),
    Parameter("dephasing_rate_hz", "node", "amount", _AMOUNT, 0.0,
        "how fast a stored qubit loses its phase", _slower),
    Parameter("t2_s", "node", "amount", _LIFETIME, None,
        "the coherence time T2; the rate is then 1/T2 - 1/(2 T1)", _longer,
        "dephasing_rate_hz"),
    Parameter("t1_s", "node", "amount", _LIFETIME, None,
        "the time constant of amplitude damping", _longer),
    Parameter("dephasing_exponent", "node", "amount", {"ge": 0.5, "le": 6}, 1.0,
        "the n in exp(-(t/T2)^n), which is 1 for exponential dephasing and 2 for Gaussian"),
    Parameter("attempts_to_dephase", "node", "amount", {"ge": 1e-3, "le": 1e100}, None,
        "the attempts after which a qubit stored beside them keeps 1/e of its phase", _longer),
    Parameter("swap_depolarizing", "node", "share", _SHARE, 0.0,
        "the chance that a swap gives the maximally mixed state", _rarer),
    Parameter("swap_fidelity", "node", "share", _FIDELITY, None,
        "the fidelity after a whole swap of perfect pairs, with all its gates", _better_swap,
        "swap_depolarizing"),
    Parameter("readout_error", "node", "share", {"ge": 0, "le": 0.5}, 0.0,
        "the chance that the end of a demand misreads its qubit", _rarer),
    Parameter("splice_loss_db", "node", "amount", _AMOUNT, 0.0,
        "what light loses on its way through a passive node"),
    Parameter("link_type", "link", "link type", {}, "midpoint",
        "midpoint, barrett-kok, sender-receiver or single-click"),
    Parameter("attenuation_length_km", "link", "amount", _POSITIVE, 20.0,
        "the length of fibre that passes 1/e of the light"),
    Parameter("attenuation_db_per_km", "link", "amount", _AMOUNT, None,
        "the fibre's loss", form_of="attenuation_length_km"),
    Parameter("optical_bsm_success", "link", "share", _SHARE, None,
        "the success of the measurement at a midpoint; by default, half of swap_success",
        _better_detectors),
    Parameter("detector_efficiency", "link", "share", _SHARE, None,
        "the efficiency of a detector; the measurement succeeds with half its square",
        _likelier, "optical_bsm_success"),
    Parameter("visibility", "link", "share", _SHARE, 1.0,
        "the visibility of two-photon interference at the midpoint", _likelier),
    Parameter("dark_count", "link", "share", {"ge": 0, "lt": 1}, 0.0,
        "the chance that one detector clicks in one window with no photon", _rarer),
    Parameter("dark_count_rate_hz", "link", "amount", _AMOUNT, None,
        "one detector's dark counts a second, with window_s", _slower, "dark_count"),
    Parameter("window_s", "link", "amount", _POSITIVE, None,
        "for dark_count_rate_hz: the time in which a click is accepted"),
    Parameter("bright_state", "link", "ends", {"gt": 0, "le": MOST_BRIGHT}, 0.1,
        "for single-click: the weight of the state that emits, or one for each end",
        link_types=_SINGLE_CLICK),
    Parameter("phase_noise_rad", "link", "amount", {"ge": 0, "le": 100}, 0.0,
        "for single-click: the standard deviation of the phase between the arms", _steadier,
        link_types=_SINGLE_CLICK),
    Parameter("link_fidelity", "link", "share", _FIDELITY, 0.995,
        "the fidelity that all other errors leave a perfect pair, as depolarising noise",
        _likelier),
    Parameter("modes", "link", "whole", {"ge": 1, "le": 10**12}, 1,
        "the modes that each attempt tries at once"),
    Parameter("duty_cycle", "link", "share", _SHARE, 1.0,
        "the share of attempts that are not lost to calibration", _likelier),
    Parameter("trips", "link", "amount", {"ge": 1, "le": 1e6}, None,
        "how often light crosses the link in one attempt; by default, that of its link_type"),
    Parameter("handshake_trips", "link", "amount", {"ge": 0, "le": 1e6}, 0.0,
        "how often light crosses the link before each run of attempts"),
    Parameter("swap_success", "network", "share", {"ge": 1e-4, "le": 1}, 0.4,
        "the chance that a swap succeeds", _likelier),
    Parameter("swap_time_s", "network", "amount", _AMOUNT, 10e-6,
        "the time that a swap takes"),
    Parameter("classical_latency_s", "network", "amount", _AMOUNT, 100e-6,
        "the time until a swap's outcome is known, apart from the travel of light"),
    Parameter("light_speed_km_s", "network", "amount", {"ge": 1, "le": 1e100}, None,
        "the speed of light, about 200000 in fibre; by default, light takes no time"),
)
# fmt: on

PARAMETERS = {parameter.name: parameter for parameter in _TABLE}
DEFAULTS: dict[str, Any] = {
    parameter.name: parameter.default for parameter in _TABLE if parameter.default is not None
}

# For a parameter, the other one that gives the same quantity. The table runs both ways.
OTHER_FORM = {parameter.name: parameter.form_of for parameter in _TABLE if parameter.form_of}
OTHER_FORM |= {first: second for second, first in OTHER_FORM.items()}

# What all presets share.
_LABORATORY = {
    "light_speed_km_s": 200_000.0,
    "attenuation_db_per_km": 0.2,
    "emitters": 1,
    "memories": 2,
    "optical_bsm_success": 0.5,
    "swap_success": 1.0,
    "link_fidelity": 1.0,
    "depolarizing_rate_hz": 0.0,
    "classical_latency_s": 0.0,
    "swap_depolarizing": 0.1,
}
# The baselines of Avis and others (2023). Stored scenarios name them, so they never change.
PRESETS: dict[str, dict[str, Any]] = {
    "nv-2023": _LABORATORY
    | {
        "link_type": "barrett-kok",
        "emission_success": 5.1e-4,
        "attempt_time_s": 3.8e-6,
        "preparation_s": 0.0,
        "visibility": 0.9,
        "dark_count": 1.5e-7,
        "double_excitation": 0.06,
        "phase_noise_rad": 0.209,
        "t2_s": 1.0,
        "attempts_to_dephase": 5300.0,
        "swap_time_s": 1e-3,
    },
    "ion-2023": _LABORATORY
    | {
        "link_type": "midpoint",
        "emission_success": 0.111,
        "attempt_time_s": 1e-6,
        "preparation_s": 175e-6,
        "visibility": 0.89,
        "dark_count": 1.4e-5,
        "double_excitation": 0.0,
        "phase_noise_rad": 0.0,
        "t2_s": 0.085,
        "swap_time_s": 1.6e-3,
    },
}
# The 85 ms above is taken to be the tau of NetSquid's exp(-2 t^2 / tau^2), whose 1/e time is 60 ms.
PRESETS["ion-2023-gaussian"] = PRESETS["ion-2023"] | {"t2_s": 0.060, "dephasing_exponent": 2.0}
