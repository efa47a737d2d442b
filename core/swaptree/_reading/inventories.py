"""Handles the rows of a fibre inventory that are not links of their own.

A row may describe a span that carries no light: one that is planned, retired, or a radio link.
Several rows may also describe one span, measured at different wavelengths or from its two ends.
Each row keeps its wavelength and direction until `merge_repeated_spans` has compared the rows.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from swaptree._reading.attributes import Spec, folded
from swaptree._reading.losses import JOINTS, PARAMETERS, PER_KM, WHOLE
from swaptree._reading.wording import counted, listed

# The provisional names of the conditions under which a row was measured.
_NM = "wavelength_nm"
_DIRECTION = "direction"
_TELECOM_NM = 1550
# Two rows are one fibre, measured from both ends, only if their lengths are within this ratio.
_SAME_LENGTH = 1.02

# The folded titles of a status column, and the statuses that mean out of service and in service.
_STATUS = re.compile(r"\w*status|state|lifecycle")
_OUT_OF_SERVICE = re.compile(
    r"de ?commission|inactive|(?:out ?of|not ?in) ?(?:service|use)|retired|abandon|removed|ceased"
    r"|disused|dismantled|disconnected|disabled|cancell?ed|broken|damaged|faulty|offline|planned"
    r"|planning|proposed|future|design|(?:(?:under|in) ?)?construction|(?:oos|cut|down)\b"
    r"|no[nt] ?(?:yet )?(?:built|operational|active|installed)"
)
_WORKING = re.compile(
    r"(?:operational|active|in ?(?:service|use|operation)|live|lit|dark|existing|built|installed"
    r"|current|available|spare|up|ok|pass|passed)\b"
)
_YES_OR_NO_TITLES = ("inservice", "active", "operational")
_SITE_STATUS = re.compile("|".join((r"\w*status|lifecycle", *_YES_OR_NO_TITLES)))
_MEDIA = ("transmissionmedium", "medium", "media")
_NO_FIBRE = re.compile(r"(?is)(?!.*fib(re|er)).*?(microwave|radio|wireless|satellite|copper|coax)")
_WAVELENGTH = re.compile(r"(?:test)?(?:wavelength|lambda|\u03bb)(?:in)?(?:[nu]m)?")
# Every title that this module reads. One match rules out most columns.
_RELEVANT_TITLE = re.compile(
    "|".join((_STATUS.pattern, _WAVELENGTH.pattern, *_YES_OR_NO_TITLES, *_MEDIA, "direction"))
)
# A wavelength in the 800s or from 1200 to 1699 nm. It may be written in micrometres or in metres.
_NANOMETRES = re.compile(r"(8|1[.,\s]?[2-6])(\d\d?)(?!\d)|1\.([2-6]\d\d)0+e")


def split_link_status(
    attributes: Mapping[Any, Any], unknown_statuses: dict[str, None]
) -> tuple[dict[Any, Any], str, Spec]:
    """Take out the attributes that say whether a link carries light, and how it was measured.

    A status that is not recognised counts as in service, and is added to `unknown_statuses`.

    Returns:
        The other attributes; why the link carries no light, or "" if it does; and the wavelength
        and the direction of the measurement, where the row gives them.
    """
    rest = {}
    why_dark = ""
    conditions: Spec = {}
    for attribute, value in attributes.items():
        title = folded(str(attribute)[:100])
        if not _RELEVANT_TITLE.fullmatch(title) or value in (None, ""):
            rest[attribute] = value
            continue
        text = str(value)[:200].strip()
        words = " ".join(re.split(r"[\W_]+", text.casefold())).strip()
        if _STATUS.fullmatch(title) and _OUT_OF_SERVICE.match(words):
            why_dark = why_dark or text
        elif _STATUS.fullmatch(title) and title != "state":  # A state may be part of an address.
            if not _WORKING.match(words):
                unknown_statuses[text[:40]] = None
        elif title in _YES_OR_NO_TITLES:
            if words in ("no", "n", "false", "0"):
                why_dark = why_dark or f"not {attribute}"
        elif title in _MEDIA:
            if _NO_FIBRE.match(text):
                why_dark = why_dark or "no fibre"
        elif title == "direction":
            conditions[_DIRECTION] = words
        elif _WAVELENGTH.fullmatch(title) and (match := _NANOMETRES.match(text)):
            conditions[_NM] = _nanometres(match[0])
        else:
            rest[attribute] = value
    return rest, why_dark, conditions


def _nanometres(wavelength: str) -> int:
    """Read a wavelength from its leading digits alone, so that 1.55 and 1550 are the same."""
    digits = re.sub(r"\D", "", wavelength).ljust(4, "0")
    if digits.startswith("8"):
        return int(digits[:3])
    return int(digits[:4])


def split_site_status(attributes: Mapping[Any, Any]) -> tuple[dict[Any, Any], str]:
    """Return a site's other attributes, and its status unless that says it is in service.

    A site's `state` is part of its address, and so is not taken for a status.
    """
    statuses = {}
    rest = {}
    for attribute, value in attributes.items():
        if _SITE_STATUS.fullmatch(folded(str(attribute)[:100])):
            statuses[attribute] = value
        else:
            rest[attribute] = value
    unknown_statuses: dict[str, None] = {}
    _, out_of_service, _ = split_link_status(statuses, unknown_statuses)
    return rest, out_of_service or next(iter(unknown_statuses), "")


def add_joint_losses(links: Sequence[Spec], notes: list[str]) -> None:
    """Add the loss of each link's splices and connectors to the loss of its length of fibre."""
    uncounted = 0
    for link in links:
        if JOINTS not in link:
            continue
        joints_db = link.pop(JOINTS)
        if PER_KM in link and "length_km" in link:
            link[WHOLE] = link.pop(PER_KM) * link["length_km"] + joints_db
        elif joints_db > 0:
            uncounted += 1
    if uncounted:
        notes.append(
            f"the splices and connectors of {counted(uncounted, 'link')} are not counted, for want "
            "of the fibre's own loss: give `Fibre loss (dB)`, or a length and `Loss (dB/km)`"
        )


def merge_repeated_spans(links: Sequence[Spec], notes: list[str]) -> list[Spec]:
    """Return the links without the rows that only measure another row's span again.

    Of a span's rows, those nearest to 1550 nm count, and two directions give their mean loss. Any
    rows that remain are parallel fibres.
    """
    dropped: set[int] = set()  # The `id` of each row that is dropped.
    used_nm = set()
    several_wavelengths = False
    averaged = 0
    for rows in _rows_by_span(links):
        if len(rows) == 1 and _NM not in rows[0] and _DIRECTION not in rows[0]:
            continue
        wavelengths_nm = [row.pop(_NM, _TELECOM_NM) for row in rows]
        best_nm = min(wavelengths_nm, key=lambda nm: abs(nm - _TELECOM_NM))
        used_nm.add(best_nm)
        kept = []
        for row, wavelength_nm in zip(rows, wavelengths_nm, strict=True):
            if wavelength_nm == best_nm:
                kept.append(row)
            else:
                dropped.add(id(row))
                several_wavelengths = True
        directions = {(row["a"], row.pop(_DIRECTION, "")) for row in kept}
        if len(kept) != 2:
            continue
        first, second = kept
        if len(directions) == 2 and _average_into(first, second):
            dropped.add(id(second))
            averaged += 1
        elif _complete_from(first, second):
            dropped.add(id(second))

    other_nm = [str(nm) for nm in sorted(used_nm - {_TELECOM_NM})]
    if other_nm:
        notes.append(f"some links have no row for 1550 nm, and count at {listed(other_nm)} nm")
    elif several_wavelengths:
        notes.append("of the rows for several wavelengths, those for 1550 nm count")
    if averaged:
        notes.append(f"{counted(averaged, 'link')} took the mean loss of its two directions")
    return [link for link in links if id(link) not in dropped]


def _rows_by_span(links: Sequence[Spec]) -> list[list[Spec]]:
    """Group the rows that may describe the same span."""
    spans: dict[object, list[Spec]] = {}
    for index, link in enumerate(links):
        ends = frozenset((link["a"], link["b"]))
        span: object
        if None not in ends:
            span = ends
        elif _NM in link:  # Only their equal lengths show that unnamed routes are one span.
            span = (None, link.get("length_km"))
        else:
            span = index
        spans.setdefault(span, []).append(link)
    return list(spans.values())


def _average_into(there: Spec, back: Spec) -> bool:
    """If two rows are one fibre's two directions, give the first their mean loss, and say so."""
    name = next((name for name in PARAMETERS if name in there and name in back), None)
    shorter_km, longer_km = sorted(row.get("length_km", 0) for row in (there, back))
    if not name or there[name] == back[name] or longer_km > _SAME_LENGTH * shorter_km:
        return False
    there[name] = (there[name] + back[name]) / 2
    return True


def _complete_from(first: Spec, second: Spec) -> bool:
    """If two rows give different parameters of one span, copy them into the first, and say so.

    This happens when one sheet lists the lengths and another lists the losses.
    """
    ends = {"a", "b"}
    if first.keys() & second.keys() != ends or first.keys() == ends or second.keys() == ends:
        return False
    same_direction = first["a"] == second["a"]
    if not same_direction and not second.keys() <= {*ends, "length_km", *PARAMETERS}:
        return False  # Its other parameters may depend on which end is `a`.
    first.update(second | first)
    return True
