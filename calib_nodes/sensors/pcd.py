"""PCL's point cloud files: ascii, binary and binary_compressed."""

import struct
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.limits import MAX_BYTES, check_length, check_point_count
from calib_nodes.sensors.point_records import Column, binary_fields, split_header, text_fields

PADDING = "_"
MAX_FIELD_COUNT = 10_000
FIELD_TYPES = ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")


def read_pcd(path: Path) -> dict[str, Array]:
    lines, body, first_line = split_header(path, "DATA")
    header = {words[0].upper(): words[1:] for words in lines}
    try:
        columns = _columns(header)
        if "POINTS" in header:
            count = int(header["POINTS"][0])
        else:
            count = int(header["WIDTH"][0]) * int(header["HEIGHT"][0])
        storage = header["DATA"][0].lower()
    except (LookupError, ValueError):
        raise InputError(
            f"{path} has a damaged header: FIELDS, SIZE, TYPE, COUNT and POINTS must agree"
        ) from None
    check_point_count(count, path)
    if count == 0:
        return {column.name: np.empty(0) for column in columns}
    if storage == "binary":
        return binary_fields(body, columns, count, path)
    # PCL stores padding only in plain binary.
    columns = [column for column in columns if column.name != PADDING]
    if storage == "ascii":
        return text_fields(body, columns, count, path, first_line)
    if storage == "binary_compressed":
        return _compressed_fields(body, columns, count, path)
    raise InputError(f"{path} has DATA {storage!r:.40}: save it as ascii or binary")


def _columns(header: dict[str, list[str]]) -> list[Column]:
    names = header["FIELDS"]
    counts = [int(count) for count in header.get("COUNT", ["1"] * len(names))]
    kinds = [kind.lower() + size for kind, size in zip(header["TYPE"], header["SIZE"], strict=True)]
    if not set(kinds) <= set(FIELD_TYPES) or not 0 <= min(counts) <= max(counts) <= MAX_FIELD_COUNT:
        raise ValueError
    described = zip(names, kinds, counts, strict=True)
    return [Column(name, np.dtype("<" + kind), count) for name, kind, count in described if count]


def _compressed_fields(
    body: memoryview, columns: list[Column], count: int, path: Path
) -> dict[str, Array]:
    """Once unpacked, all of one field's values come before those of the next."""
    check_length(8, len(body), path)
    packed_size, size = struct.unpack_from("<II", body)
    check_length(8 + packed_size, len(body), path)
    needed = count * sum(column.size for column in columns)
    check_length(needed, min(size, MAX_BYTES), path)
    content = _unpack_lzf(bytes(body[8 : 8 + packed_size]), needed)
    if not needed <= len(content) <= size:
        raise InputError(f"{path} is damaged: its compressed points do not unpack")
    fields: dict[str, Array] = {}
    rest = memoryview(content)
    for column in columns:
        fields |= binary_fields(rest, [column], count, path)
        rest = rest[count * column.size :]
    return fields


def _unpack_lzf(packed: bytes, size: int) -> bytearray:
    """Runs of literal bytes, and references back into the output. Stops at any damage."""
    out, at, end = bytearray(), 0, len(packed) - 1
    while at < end and len(out) < size:
        control = packed[at]
        if control < 32:
            out += packed[at + 1 : at + control + 2]
            at += control + 2
            continue
        length = (control >> 5) + 2
        if length == 9 and at + 1 < end:
            at += 1
            length += packed[at]
        distance = ((control & 31) << 8) + packed[at + 1] + 1
        at += 2
        start = len(out) - distance
        if start < 0:
            break
        if length <= distance:
            out += out[start : start + length]
        else:
            out += (out[start:] * (length // distance + 1))[:length]
    return out
