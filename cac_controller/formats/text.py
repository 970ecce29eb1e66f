"""Reads and writes files, and works out the encoding of their text."""

import codecs
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cac_controller.formats.reading import Reading
from cac_controller.model.errors import CacError, InvalidInput, shown

MOST_BYTES = 2**30

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "is a workbook or an archive, and not text",
    (b"\x1f\x8b",): "is compressed; unpack it first",
}
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Put the file's name in front of any error that is raised inside."""
    try:
        yield
    except CacError as error:
        raise error.within("standard input" if str(path) == "-" else str(path), ": ") from None


def check_size(size: int, most: int) -> None:
    if size > most:
        raise InvalidInput(f"is larger than {most // 2**20} MiB, the limit for this kind of file")


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    """Return a file's content. "-" is standard input."""
    try:
        with open(sys.stdin.fileno() if str(path) == "-" else path, "rb") as file:
            check_size(path.stat().st_size if path.is_file() else 0, most)
            content = file.read(most + 1)
    except OSError as error:
        raise InvalidInput(f"cannot be read: {error.strerror}") from None
    check_size(len(content), most)
    return content


def text_of(content: bytes, reading: Reading) -> str:
    """Decode a file's bytes into text in Unicode's composed form, with plain line ends."""
    text = _decode(content, reading).lstrip("\ufeff").rstrip("\x1a")
    if "\x00" in text:
        raise InvalidInput(
            f"line {text.count(chr(10), 0, text.index(chr(0))) + 1} holds a NUL; is this "
            "a text file?"
        )
    if not text or text.isspace():
        raise InvalidInput("is empty")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _decode(content: bytes, reading: Reading) -> str:
    """Decode by the byte order mark, --encoding or an XML declaration, or else as UTF-8."""
    for magic, advice in _NOT_TEXT.items():
        if content.startswith(magic):
            raise InvalidInput(advice)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), reading.encoding)
    if encoding is None and 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding is None and (declared := _DECLARED.match(content[:200])):
        encoding = None if b"16" in declared[1] else declared[1].decode()
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InvalidInput(f"{shown(encoding)} is not an encoding such as cp1252") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
    # Which legacy code page a file uses cannot be known. Windows-1252 is the usual one, and the
    # choice only affects how names are spelled, so it is taken with a notice where it is plausible:
    # in Western text, accented letters stand next to plain ones rather than in runs.
    if encoding is None and not re.search(
        rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]", content
    ):
        reading.note(
            f"line {line} is not UTF-8, so the file was read as Windows-1252; pass "
            "--encoding for another"
        )
        return content.decode("cp1252")
    advice = "pass --encoding, such as cp1251" if reading.has_flags else "save it as UTF-8"
    raise InvalidInput(f"line {line} is not {encoding or 'UTF-8'}; {advice}")


def check_writable(path: Path | None) -> None:
    """Fail before long work whose result could not be saved."""
    if path and (path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK)):
        raise InvalidInput("cannot be written", str(path))


def write_text(path: Path, text: str) -> None:
    try:
        path.write_bytes(text.encode())
    except OSError as error:
        raise InvalidInput(f"cannot be written: {error.strerror}", str(path)) from None
