"""Guesses the code page of text that is not Unicode, often from a few place names alone.

A detector such as chardet needs more text than a list of sites has, so it only ranks the
candidates. The winner is the code page in which the fewest words look odd, as no name would. A few
Western names fit many code pages, so Windows-1252 is kept unless another is clearly better.
"""

import codecs
import re
import unicodedata
from collections.abc import Sequence

WESTERN = "Windows-1252"

_LATIN = (
    WESTERN,
    "Windows-1250",
    "Windows-1254",
    "Windows-1257",
    "ISO-8859-2",
    "MacRoman",
    "cp850",
)
_OTHERS = (
    "Windows-1251",
    "KOI8-R",
    "cp866",
    "Windows-1253",
    "Windows-1255",
    "Windows-1256",
    "cp874",
    "GB18030",
    "Big5",
    "cp932",
    "EUC-JP",
    "cp949",
)
# The letters beyond ASCII of the languages that Windows-1252 was made for.
_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ",
    "äöüßéèë",
    "áéíñóúüºª",
    "áâãàçéêíóôõúüºª",
    "àèéìíòóùúïüç·",
    "åæøéóü",
    "åäöéüšž",
    "áðéíóúýþæöø",
    "äöõüšž",
)
# The signs beyond ASCII that an ordinary table may have.
_SIGNS = "\u00a0°µ€£§©®±²«»\u2018\u2019\u201c\u201d\u201e\u2013\u2014\u2026\u00b4\u00d7"
_WORD = re.compile(rb"[\x40-\xff]{1,2000}")  # The second byte of a character may be any of these.
# A code page is clearly better if the detector's confidence in it is this many times as high.
_MARGIN = 2
# The guess uses at most this many different words, which bounds its time on a large file.
_SAMPLE = 2000


def likeliest(data: bytes) -> str:
    """Return the name of the code page that these bytes are most likely to be in."""
    words = _foreign_words(data)
    confidence = _detect(b" ".join(words))  # Markup and numbers would drown the names.
    ranked = sorted(confidence, key=lambda name: -confidence[name])
    odd_words = {name: sum(_is_odd(word, name) for word in words) for name in (*ranked, *_LATIN)}
    # Of equals this takes the first, which the detector prefers.
    best = min(odd_words, key=odd_words.__getitem__)
    if best in _LATIN and confidence.get(best, 0) > _MARGIN * confidence.get(WESTERN, 0) + 0.01:
        return best
    western_letters = "".join(_ALPHABETS)
    if all(_is_western(word, [western_letters]) for word in words):
        return WESTERN
    return best


def _detect(sample: bytes) -> dict[str, float]:
    """Return the detector's confidence in each code page that it finds possible."""
    import chardet

    candidates = _LATIN + _OTHERS
    our_names = {codecs.lookup(name).name: name for name in candidates}
    confidence = {}
    for result in chardet.detect_all(sample, ignore_threshold=True, include_encodings=candidates):
        name = result["encoding"]
        if name:
            confidence[our_names.get(codecs.lookup(name).name, name)] = result["confidence"]
    # Common Chinese characters are valid Korean too, and score well as Korean.
    if "cp949" in confidence:
        confidence["cp949"] /= _MARGIN
    return confidence


def is_partly_utf8(data: bytes, guess: str) -> bool:
    """Say whether some of the text is UTF-8, as happens when two files are joined.

    In a Latin script, one accented letter in UTF-8 is proof enough. In other scripts a word may be
    valid UTF-8 by chance, so half of the words must be.
    """
    words = _foreign_words(data)
    if not words:
        return False
    if guess in _LATIN and any(re.search(rb"[\xc3-\xc5][\xa0-\xbf]", word) for word in words):
        return True
    valid = [word for word in words if word.decode(errors="ignore").encode() == word]
    return 2 * len(valid) >= len(words)


def _foreign_words(data: bytes) -> list[bytes]:
    """Return a sample of the different words that are not plain ASCII."""
    words: dict[bytes, None] = {}
    for match in _WORD.finditer(data):
        if not match[0].isascii():
            words[match[0]] = None
            if len(words) == _SAMPLE:
                break
    return list(words)


def _is_odd(word: bytes, encoding: str) -> bool:
    """Say whether a word reads as no name would: with symbols, two scripts or a capital inside."""
    text = word.decode(encoding, "replace")
    if any(not (c.isascii() or c in _SIGNS or unicodedata.category(c)[0] in "LMP") for c in text):
        return True
    for part in re.findall(r"[^\W\d_]+", text):
        scripts = {unicodedata.name(c, "?").split()[0] for c in part}
        if "HALFWIDTH" in scripts or {"HANGUL", "CJK"} <= scripts:
            return True
        if len(scripts) > 1 and scripts & {"GREEK", "CYRILLIC", "HEBREW", "ARABIC", "THAI"}:
            return True
        if not part.isascii() and not (part.isupper() or part[1:] == part[1:].lower()):
            return True
    return encoding == WESTERN and not _is_western(word, _ALPHABETS)


def _is_western(word: bytes, alphabets: Sequence[str]) -> bool:
    """Say whether a word, read as Windows-1252, could be written in one of these alphabets."""
    text = word.decode(WESTERN, "replace")
    # A Western word has no four accented letters in a row, and no sign among its letters.
    if re.search(r"[^\x00-\x7f]{4}|[a-z][£§©®±°µ€][a-z]|^[£§©®][^\W\d]{2}", text):
        return False
    parts = re.split(f"[{_SIGNS}]", text.lower())
    letters = [{c for c in part if not c.isascii()} for part in parts]
    return all(any(own <= set(alphabet) for alphabet in alphabets) for own in letters)
