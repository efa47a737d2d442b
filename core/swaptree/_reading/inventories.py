"""The rows of an inventory that are no fibre of their own: unlit, or one span measured again."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from swaptree._reading.attributes import Spec, folded
from swaptree._reading.losses import JOINTS, KEYS
from swaptree._reading.wording import counted, listed

_NM, _DIRECTION = "wavelength_nm", "direction"
_TELECOM_NM = 1550
_STATUS = re.compile(r"\w*status|state|lifecycle")
_OUT = re.compile(
    r"de ?commission|inactive|(?:out ?of|not ?in) ?(?:service|use)|retired|abandon|removed|ceased"
    r"|disused|dismantled|disconnected|disabled|cancell?ed|broken|damaged|faulty|offline|planned"
    r"|planning|proposed|future|design|(?:(?:under|in) ?)?construction|(?:oos|cut|down)\b"
    r"|no[nt] ?(?:yet )?(?:built|operational|active|installed)"
)
_LIT = re.compile(
    r"(?:operational|active|in ?(?:service|use|operation)|live|lit|dark|existing|built|installed"
    r"|current|available|spare|up|ok|pass|passed)\b"
)
_IN_SERVICE = ("inservice", "active", "operational")
_OF_SITES = re.compile("|".join((r"\w*status|lifecycle", *_IN_SERVICE)))
_MEDIA = ("transmissionmedium", "medium", "media")
_NO_FIBRE = re.compile(r"(?is)(?!.*fib(re|er)).*?(microwave|radio|wireless|satellite|copper|coax)")
_WAVELENGTH = re.compile(r"(?:test)?(?:wavelength|lambda|\u03bb)(?:in)?(?:[nu]m)?")
_SPECIAL = re.compile(
    "|".join((_STATUS.pattern, _WAVELENGTH.pattern, *_IN_SERVICE, *_MEDIA, "direction"))
)
_NANOMETRES = re.compile(r"(8|1[.,\s]?[2-6])(\d\d?)(?!\d)|1\.([2-6]\d\d)0+e")  # Also as um.


def taken_out(
    attributes: Mapping[Any, Any], unsure: dict[str, None]
) -> tuple[dict[Any, Any], str, Spec]:
    """A link's other attributes, why it carries no light if so, and how it was measured.

    A status that says neither is added to `unsure`.
    """
    rest, cause, how = {}, "", dict[str, Any]()
    for key, value in attributes.items():
        title = folded(str(key)[:100])
        if not _SPECIAL.fullmatch(title) or value in (None, ""):
            rest[key] = value
            continue
        text = str(value)[:200].strip()
        words = " ".join(re.split(r"[\W_]+", text.casefold())).strip()
        if _STATUS.fullmatch(title) and _OUT.match(words):
            cause = cause or text
        elif _STATUS.fullmatch(title) and title != "state":
            unsure.update({} if _LIT.match(words) else {text[:40]: None})
        elif title in _IN_SERVICE:
            cause = cause or f"not {key}" * (words in ("no", "n", "false", "0"))
        elif title in _MEDIA:
            cause = cause or "no fibre" * bool(_NO_FIBRE.match(text))
        elif title == "direction":
            how[_DIRECTION] = words
        elif _WAVELENGTH.fullmatch(title) and (match := _NANOMETRES.match(text)):
            digits = re.sub(r"\D", "", match[0])
            how[_NM] = int(digits.ljust(4, "0")[: 3 if digits[0] == "8" else 4])
        else:
            rest[key] = value
    return rest, cause, how


def without_status(attributes: Mapping[Any, Any]) -> tuple[dict[Any, Any], str]:
    """A site's other attributes, and its status unless that says that it is in service.

    A site's `state` is part of its address.
    """
    stated = {k: v for k, v in attributes.items() if _OF_SITES.fullmatch(folded(str(k)[:100]))}
    _, cause, _ = taken_out(stated, unsure := dict[str, None]())
    return {k: v for k, v in attributes.items() if k not in stated}, cause or next(iter(unsure), "")


def with_joints(links: Sequence[Spec], notes: list[str]) -> None:
    """A loss per km and the loss of splices and connectors make the link's loss."""
    lacking = 0
    for link in (link for link in links if JOINTS in link):
        joints_db = link.pop(JOINTS)
        if KEYS[1] in link and "length_km" in link:
            link["loss_db"] = link.pop(KEYS[1]) * link["length_km"] + joints_db
        else:
            lacking += joints_db > 0
    if lacking:
        notes.append(
            f"the splices and connectors of {counted(lacking, 'link')} are not counted, for want "
            "of the fibre's own loss: give `Fibre loss (dB)`, or a length and `Loss (dB/km)`"
        )


def once_each(links: Sequence[Spec], notes: list[str]) -> list[Spec]:
    """Of a span's rows, those nearest to 1550 nm count, and two directions give their mean."""
    spans: dict[Any, list[Spec]] = {}
    for index, link in enumerate(links):
        ends = frozenset((link["a"], link["b"]))
        unnamed = (None, link.get("length_km")) if _NM in link else index
        spans.setdefault(unnamed if None in ends else ends, []).append(link)
    dropped, used, averaged, several = set[int](), set[int](), 0, False
    for rows in spans.values():
        if len(rows) == 1 and _NM not in rows[0] and _DIRECTION not in rows[0]:
            continue
        stated = [row.pop(_NM, _TELECOM_NM) for row in rows]
        used.add(nearest := min(stated, key=lambda nm: abs(nm - _TELECOM_NM)))
        kept = [row for row, nm in zip(rows, stated, strict=True) if nm == nearest]
        dropped.update(id(row) for row, nm in zip(rows, stated, strict=True) if nm != nearest)
        several = several or len(kept) < len(rows)
        ways = {(row["a"], row.pop(_DIRECTION, "")) for row in kept}
        if len(kept) == len(ways) == 2 and _averaged(*kept):
            dropped.add(id(kept[1]))
            averaged += 1
        elif len(kept) == 2 and _completed(*kept):
            dropped.add(id(kept[1]))
    if others := sorted(used - {_TELECOM_NM}):
        notes.append(
            f"some links have no row for 1550 nm, and count at {listed(map(str, others))} nm"
        )
    elif several:
        notes.append("of the rows for several wavelengths, those for 1550 nm count")
    if averaged:
        notes.append(f"{counted(averaged, 'link')} took the mean loss of its two directions")
    return [link for link in links if id(link) not in dropped]


def _averaged(there: Spec, back: Spec) -> bool:
    key = next((key for key in KEYS if key in there and key in back), None)
    short, long = sorted(row.get("length_km", 0) for row in (there, back))
    if not key or there[key] == back[key] or long > 1.02 * short:
        return False
    there[key] = (there[key] + back[key]) / 2
    return True


def _completed(first: Spec, second: Spec) -> bool:
    """A list of lengths and a list of losses may each have a row for the span."""
    apart = first.keys() & second.keys() == {"a", "b"} and len(first) > 2 < len(second)
    if apart and (first["a"] == second["a"] or second.keys() <= {"a", "b", "length_km", *KEYS}):
        first.update(second | first)
        return True
    return False
