"""An image file's size, from its header alone. OpenCV tells it only after decoding."""

import re
import struct

JPEG_MAGIC, PNG_MAGIC = b"\xff\xd8\xff", b"\x89PNG\r\n\x1a\n"
FORMATS = "PNG, JPEG, BMP, TIFF, PGM, PPM or WebP"
TIFF_WIDTH, TIFF_HEIGHT = 256, 257
# TIFF's codes for whole numbers, as `struct` spells them.
TIFF_TYPES = {1: "B", 3: "H", 4: "I", 16: "Q"}
PNM_HEADER = re.compile(rb"P[1-6]\s+(\d{1,18})\s+(\d{1,18})\s")
MAX_PNM_HEADER_BYTES = 1 << 16
Size = tuple[int, int]


def declared_size(content: bytes) -> Size | None:
    """Width and height. None if the header is damaged, or of none of the FORMATS."""
    try:
        if content.startswith(JPEG_MAGIC):
            return _jpeg(content)
        if content.startswith(PNG_MAGIC):
            return struct.unpack_from(">II", content, 16)
        if content.startswith((b"II", b"MM")):
            return _tiff(content)
        if content.startswith(b"BM"):
            return _bmp(content)
        if content.startswith(b"WEBP", 8):
            return _webp(content)
    except (struct.error, LookupError, OverflowError):
        return None
    sides = PNM_HEADER.match(re.sub(rb"#[^\r\n]*", b"", content[:MAX_PNM_HEADER_BYTES]))
    return (int(sides[1]), int(sides[2])) if sides else None


def _jpeg(content: bytes) -> Size | None:
    at = 2
    while at + 9 <= len(content):
        lead, marker, length, _, height, width = struct.unpack_from(">BBHBHH", content, at)
        if lead != 0xFF or marker == 0xFF:
            at = content.find(b"\xff", at + 1) % (len(content) + 1)
        elif 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):
            return width, height
        else:
            at += 2 + length
    return None


def _tiff(content: bytes) -> Size:
    """The first page's size. BigTIFF has the same layout, with 8-byte offsets and counts."""
    order = "<" if content.startswith(b"II") else ">"

    def number(kind: str, at: int) -> int:
        return int(struct.unpack_from(order + kind, content, at)[0])

    offset, count, word = {42: ("I", "H", 4), 43: ("Q", "Q", 8)}[number("H", 2)]
    directory, sides = number(offset, word), dict[int, int]()
    for entry in range(min(number(count, directory), 1 << 16)):
        at = directory + struct.calcsize(count) + entry * (4 + 2 * word)
        if (tag := number("H", at)) in (TIFF_WIDTH, TIFF_HEIGHT):
            sides.setdefault(tag, number(TIFF_TYPES[number("H", at + 2)], at + 4 + word))
    return sides[TIFF_WIDTH], sides[TIFF_HEIGHT]


def _bmp(content: bytes) -> Size:
    (header_bytes,) = struct.unpack_from("<I", content, 14)
    width, height = struct.unpack_from("<HH" if header_bytes == 12 else "<ii", content, 18)
    # A negative height means that the top row comes first.
    return width, abs(height)


def _webp(content: bytes) -> Size:
    if content.startswith(b"VP8X", 12):
        width, height = struct.unpack_from("3s3s", content, 24)
        return int.from_bytes(width, "little") + 1, int.from_bytes(height, "little") + 1
    if content.startswith(b"VP8L", 12):
        (bits,) = struct.unpack_from("<I", content, 21)
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    width, height = struct.unpack_from("<HH", content, 26)
    return width & 0x3FFF, height & 0x3FFF
