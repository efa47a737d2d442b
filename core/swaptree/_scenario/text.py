"""Reading a file as text, however it was saved."""

import codecs
import contextlib
import re
from pathlib import Path

from swaptree._errors import InputError
from swaptree._scenario.bounds import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, with plain newlines. The caller adds the file's name to any error."""
    too_large = InputError(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    try:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise too_large
        with path.open("rb") as file:
            data = file.read(size or MAX_FILE_BYTES + 1)  # A pipe or a device has no size.
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive; save it as CSV, or unpack it")
    text = _decode(data).lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > len(data[:200]) / 4:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    try:
        return data.decode(encodings[0] if encodings else "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if not encodings:
        declared = re.match(rb"""<\?xml[^>]*encoding=["']((?:iso|windows|cp)[-\w]+)""", data, re.I)
        if not declared and re.search(rb"[\xc3-\xc5][\xa0-\xbf]", data):
            raise InputError(f"line {line}: this is not UTF-8, but other lines are; save it again")
        with contextlib.suppress(UnicodeDecodeError, LookupError):
            return data.decode(declared[1].decode() if declared else "cp1252")
    raise InputError(f"line {line}: this is not text in UTF-8, UTF-16 or Windows-1252")
