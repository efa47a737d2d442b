"""Whether a network, of whatever format, can be one of real fibre."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping

from swaptree._reading.attributes import Spec
from swaptree._reading.projections import distance_km
from swaptree._reading.wording import listed

_SHORTEST, _ROUGH_KM = 0.95, 0.5  # A length's share of the distance, and how far sites may be off.
_CLEAREST_DB_PER_KM = 0.135  # The record for silica is 0.14.


def notes(nodes: Mapping[str, Spec], links: Iterable[Spec]) -> list[str]:
    short, clear = [], []
    for link in links:
        a, b, length_km = link["a"], link["b"], link.get("length_km")
        apart_km = distance_km(nodes[a], nodes[b])
        if length_km is not None and apart_km and length_km < _SHORTEST * apart_km - _ROUGH_KM:
            short.append(f"{a} - {b} ({length_km:.4g} km, {apart_km:.4g} apart)")
        per_km = link.get("attenuation_db_per_km")
        if length_km and "loss_db" in link:
            per_km = link["loss_db"] / length_km
        if per_km is not None and per_km < _CLEAREST_DB_PER_KM and "success" not in link:
            clear.append(f"{a} - {b} ({per_km:.2g} dB/km)")
    found = {
        "these links are shorter than the distance between their ends, so check their length_km "
        "and the positions": short,
        "these links lose less than any glass fibre, so check their loss_db or "
        "attenuation_db_per_km": clear,
    }
    said = [f"{words}: {listed(names)}" for words, names in found.items() if names]
    return [*said, *filter(None, [look_alikes(nodes, nodes)])]


def look_alikes(names: Iterable[str], among: Collection[str]) -> str:
    """A sentence on the names that look like one of `among`, or nothing."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold()
        plain = re.sub(r"(?<!\d)[.\s]|[.\s](?!\d)|[\u00ad\u200b-\u200f\u2060\ufeff]", "", plain)
        spellings.setdefault(plain, []).append(name)
    alike = [
        " and ".join(map(repr, same[:3]))
        for same in spellings.values()
        if len(same) > 1 and any(name in among for name in same)
    ]
    words = (
        "these names differ only in case, spacing, width or a full stop, and are different nodes"
    )
    return f"{words}: {'; '.join(alike[:5])}" if alike else ""
