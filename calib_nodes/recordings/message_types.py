"""Turns a bag's serialised messages into objects, through rosbags."""

import struct
from dataclasses import replace
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
import zstandard
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from calib_nodes.errors import InputError
from calib_nodes.recordings.storage import DAMAGE, Topic, is_livox
from calib_nodes.sensors.limits import MAX_BYTES
from calib_nodes.sensors.transports import ZSTD_MAGIC

STORES = {"cdr": Stores.ROS2_HUMBLE, "ros1": Stores.ROS1_NOETIC}
# For bags that hold no definitions, as Humble's do not.
DEFINITIONS = {
    "TFMessage": "geometry_msgs/TransformStamped[] transforms",
    "FFMPEGPacket": "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\n"
    "uint64 pts\nuint8 flags\nbool is_bigendian\nuint8[] data",
    "CompressedVideo": "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\n"
    "string format",
}
LIVOX_POINT = np.dtype(
    [("offset_time", "<u4"), *[(axis, "<f4") for axis in "xyz"], ("reflectivity", "u1")]
)


def decode_message(topic: Topic, raw: bytes) -> Any:
    """None if the message is damaged."""
    if topic.encoding not in STORES:
        raise InputError(f"{topic.name} is serialised as {topic.encoding!r}, not by ROS")
    try:
        raw = _unpacked(raw)
        if is_livox(topic):
            return _livox(raw, topic.encoding == "cdr")
        store = _knowing(topic)
        if topic.encoding == "ros1":
            return store.deserialize_ros1(raw, topic.kind)
        # A memoryview spares rosbags a copy of the whole message when it drops the first four
        # bytes.
        return store.deserialize_cdr(memoryview(raw), topic.kind)
    except (SerdeError, TypesysError, *DAMAGE):
        return None


def as_cdr(topic: Topic, raw: bytes) -> bytes:
    """As ROS 2 sends it."""
    if topic.encoding == "ros1":
        # The ROS 2 store knows what has changed in the header since.
        return bytes(_knowing(replace(topic, encoding="cdr")).ros1_to_cdr(raw, topic.kind))
    return bytes(_unpacked(raw))


def _unpacked(raw: bytes) -> bytes:
    if raw[:4] != ZSTD_MAGIC:
        return raw
    with zstandard.ZstdDecompressor().stream_reader(raw) as reader:
        stated = zstandard.frame_content_size(raw)
        return b"" if stated > MAX_BYTES else reader.read(stated if stated >= 0 else MAX_BYTES // 8)


def _knowing(topic: Topic) -> Typestore:
    if topic.kind in (store := _store(topic.encoding)).types:
        return store
    name = topic.kind.rpartition("/")[2]
    stated = "" if name == "TFMessage" else topic.definition
    return _store(topic.encoding, topic.kind, stated or DEFINITIONS.get(name, ""))


@cache
def _store(encoding: str, kind: str = "", definition: str = "") -> Typestore:
    """A store for each definition, as two bags may hold different versions of one type."""
    store = get_typestore(STORES[encoding])
    if kind:
        store.register(get_types_from_msg(definition, kind))
    return store


def _livox(raw: bytes, cdr: bool) -> SimpleNamespace:
    """Parsed here, as Humble's bags lack the definition, and one object a point is too slow."""
    # Both begin with four bytes that we don't need: the encapsulation, or the sequence number.
    seconds, nanoseconds, length = struct.unpack_from("<III", raw, 4)
    frame = bytes(raw[16 : 16 + length]).rstrip(b"\0").decode()
    at = 16 + length + (-(12 + length) % 8 if cdr else 0)
    timebase, _, _, count = struct.unpack_from("<QIII", raw, at)
    step = 20 if cdr else 19
    if count and at + 20 + (count - 1) * step + LIVOX_POINT.itemsize > len(raw):
        raise EOFError
    points: Any = np.ndarray(count, LIVOX_POINT, raw, at + 20, (step,))
    header = SimpleNamespace(
        stamp=SimpleNamespace(sec=seconds, nanosec=nanoseconds), frame_id=frame
    )
    return SimpleNamespace(header=header, timebase=timebase, points=points)
