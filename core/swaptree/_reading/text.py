"""Reads a file as text, however it was saved.

The first of these that applies decides the encoding: a byte order mark, the zero bytes of UTF-16,
being valid UTF-8, the user's `encoding`, an XML declaration, and a guess by `code_pages`.
"""

import codecs
import contextlib
import re
from pathlib import Path

from swaptree._errors import InputError
from swaptree._reading.code_pages import WESTERN, is_partly_utf8, likeliest
from swaptree._reading.size_limits import MAX_FILE_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The first bytes of files that users give by mistake, and what to tell them.
_NOT_TEXT = {
    (b"\xd0\xcf\x11\xe0",): "an Office file, not text",
    (b"PK\x03\x04", b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a"): "an archive; unpack it",
    (b"%PDF-",): "a PDF document; give its table as CSV or as a workbook",
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8"): "a picture, not a network",
    (b"\0\0\x27\x0a",): "a shapefile; export it as GeoJSON",
    (b"SQLite format 3\0",): "a database; export a GeoPackage as GeoJSON",
}


def read_bytes(path: Path) -> bytes:
    """Read a file that is within the size limit. The caller adds the file's name to any error."""
    too_large = InputError(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    try:
        size = path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise too_large
        with path.open("rb") as file:
            data = file.read(size or MAX_FILE_BYTES + 1)  # A pipe or a device has no size.
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    return data


def read_text(path: Path) -> str:
    """Read a file as text, and say nothing if its code page had to be guessed."""
    text, _ = decoded(read_bytes(path))
    return text


def check_encoding(name: str) -> None:
    """Raise an `InputError` unless Python knows a text encoding of this name."""
    try:
        b"text".decode(name, "ignore")
    except (LookupError, ValueError):
        raise InputError(
            f"encoding: {name[:60]!r} is unknown; give one such as cp1251, gbk or shift_jis"
        ) from None


def decoded(
    data: bytes, encoding: str | None = None, *, detect: bool = True
) -> tuple[str, tuple[str, ...]]:
    """Return the text, with plain newlines, and a note if its code page was guessed.

    `encoding` applies only if the bytes are not Unicode, so that one scenario can name files of
    both kinds. Without `detect`, the guess is always Windows-1252.
    """
    for signatures, kind in _NOT_TEXT.items():
        if data.startswith(signatures):
            raise InputError(f"this is {kind}")
    text, guess = _decode(data, encoding, detect)
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # The latter is DOS's end of file.
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("this is not a text file")
    if not guess:
        return text, ()
    word = _first_foreign_word(text)
    note = f"the text is not Unicode and was taken as {guess}, as in {word!r}"
    return text, (f"{note}; if that is garbled, set encoding",)


def _first_foreign_word(text: str) -> str:
    """Return the first word that is not plain ASCII, by which the user can judge a guess."""
    first = re.search(r"[^\x00-\x7f]", text)
    at = first.start() if first else 0
    before = re.split(r"\W", text[max(at - 20, 0) : at])[-1]
    after = re.split(r"[^\w\x80-\U0010ffff]", text[at : at + 20])[0]
    return before + after


def _wide_or_marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or UTF-16 if many bytes are zero."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]
    if start.count(0) <= len(start) / 4:
        return None
    if start[0] == 0:
        return "utf-16-be"
    return "utf-16-le"


def _decode(data: bytes, stated: str | None, detect: bool) -> tuple[str, str | None]:
    """Return the text, and the name of its code page if that was only guessed."""
    marked = _wide_or_marked_encoding(data)
    if marked:
        return _strictly(data, marked), None
    try:
        return data.decode(), None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if stated:
        check_encoding(stated)
        return _strictly(data, stated), None
    if b"\0" in data:
        raise InputError("this is not a text file")
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([-\w]+)""", data, re.IGNORECASE)
    if declared:
        with contextlib.suppress(ValueError, LookupError):
            return data.decode(declared[1].decode()), None
    guess = likeliest(data) if detect else WESTERN
    if is_partly_utf8(data, guess):
        raise InputError(
            f"line {line}: this is not UTF-8, but other lines are; save it again, or set encoding"
        )
    return _strictly(data, guess), guess


def _strictly(data: bytes, encoding: str) -> str:
    """Decode the bytes, or raise an `InputError` that names the first line that does not fit."""
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line}: this is not text in {encoding}; save it as UTF-8, or set encoding"
        ) from None
