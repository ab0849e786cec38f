"""A file's bytes within a limit, and its text in whichever encoding it was saved."""

import codecs
import mmap
from contextlib import suppress
from pathlib import Path

from calib_nodes.errors import InputError

MAX_DOCUMENT_BYTES = 4 << 20

# UTF-32 goes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            # A pipe has no size to ask for, so its limit is applied to what it gives.
            size = Path(path).stat().st_size
            content = b"" if size > max_bytes else file.read(size or max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(content)) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes >> 20} MB: is it the right file?")
    return content


def map_bytes(path: Path, max_bytes: int) -> bytes | mmap.mmap:
    """As `read_bytes`, but a large file is memory-mapped, so only the parts used are read."""
    with suppress(OSError):
        if MAX_DOCUMENT_BYTES < Path(path).stat().st_size <= max_bytes:
            with Path(path).open("rb") as file:
                return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return read_bytes(path, max_bytes)


def read_text(path: Path, max_bytes: int = MAX_DOCUMENT_BYTES) -> str:
    return as_text(read_bytes(path, max_bytes), path)


def as_text(content: bytes, path: Path) -> str:
    """A file's text, with plain line ends, spaces and minus signs."""
    try:
        text = content.decode(encoding_of(content))
    except UnicodeDecodeError:
        # A legacy code page differs only in names and comments, never in a number.
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} holds NUL bytes, so it is not text: is it the right file?")
    for odd, plain in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\xa0", " "), ("−", "-")):
        text = text.replace(odd, plain)
    return text


def check_not_empty(content: str | bytes, path: Path) -> None:
    if not content or content.isspace():
        raise InputError(f"{path} is empty: save or copy it again")


def encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:200:2], content[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8"
