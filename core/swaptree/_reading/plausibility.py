"""Notes what a network of real fibre could not have, whatever format it was read from."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

from swaptree._reading.attributes import Spec
from swaptree._reading.projections import distance_km
from swaptree._reading.wording import listed

# Lengths are rounded and positions are rough. A link is noted as too short only below this share
# of the distance between its ends, less this many km.
_SHORTEST_SHARE = 0.95
_POSITION_ERROR_KM = 0.5
# This is a little below the record for silica fibre, which is 0.14 dB/km.
_LOWEST_DB_PER_KM = 0.135
# Spaces and full stops, unless they are between two digits, and characters that cannot be seen.
_EASILY_MISSED = re.compile(r"(?<!\d)[.\s]|[.\s](?!\d)|[\u00ad\u200b-\u200f\u2060\ufeff]")


def notes(nodes: Mapping[str, Spec], links: Iterable[Spec]) -> list[str]:
    """Return notes on links that are too short or lose too little, and on names that look alike."""
    too_short = []
    too_clear = []
    for link in links:
        a = link["a"]
        b = link["b"]
        length_km = link.get("length_km")
        apart_km = distance_km(nodes[a], nodes[b])
        shortest_km = _SHORTEST_SHARE * (apart_km or 0) - _POSITION_ERROR_KM
        if length_km is not None and length_km < shortest_km:
            too_short.append(f"{a} - {b} ({length_km:.4g} km, {apart_km:.4g} apart)")
        db_per_km = link.get("attenuation_db_per_km")
        if length_km and "loss_db" in link:
            db_per_km = link["loss_db"] / length_km
        if db_per_km is not None and db_per_km < _LOWEST_DB_PER_KM and "success" not in link:
            too_clear.append(f"{a} - {b} ({db_per_km:.2g} dB/km)")

    found = []
    if too_short:
        found.append(
            "these links are shorter than the distance between their ends, so check their "
            f"length_km and the positions: {listed(too_short)}"
        )
    if too_clear:
        found.append(
            "these links lose less than any glass fibre, so check their loss_db or "
            f"attenuation_db_per_km: {listed(too_clear)}"
        )
    similar_names = look_alikes(nodes, nodes)
    if similar_names:
        found.append(similar_names)
    return found


def look_alikes(names: Iterable[str], among: Collection[str]) -> str:
    """Return a sentence on the names that look like one in `among`, or "" if there are none."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        plain = _EASILY_MISSED.sub("", unicodedata.normalize("NFKC", name).casefold())
        spellings.setdefault(plain, []).append(name)
    groups = [
        " and ".join(map(repr, alike[:3]))
        for alike in spellings.values()
        if len(alike) > 1 and any(name in among for name in alike)
    ]
    if not groups:
        return ""
    return (
        "these names differ only in case, spacing, width or a full stop, and are different nodes: "
        f"{'; '.join(groups[:5])}"
    )
