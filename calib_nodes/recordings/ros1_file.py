"""A ROS 1 .bag file: through rosbags, or from the front where its index is lost."""

import bz2
import io
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

from lz4.frame import LZ4FrameDecompressor
from rosbags.rosbag1 import Reader, ReaderError

from calib_nodes.errors import InputError
from calib_nodes.recordings.storage import DAMAGE, Record, Topic, ros2_kind
from calib_nodes.sensors.limits import MAX_BYTES

MAGIC = b"#ROSBAG V2.0\n"
MESSAGE, CHUNK, CONNECTION = b"\x02", b"\x05", b"\x07"
ROS1_DAMAGE = (ReaderError, *DAMAGE)
DECOMPRESSORS = {b"bz2": bz2.BZ2Decompressor, b"lz4": LZ4FrameDecompressor}


class Ros1File:
    def __init__(self, path: Path) -> None:
        self.path, self.damaged = path, False
        with path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise InputError(f"{path} is not a ROS 1 bag of version 2.0: check the file")
        self._connections: dict[bytes, tuple[str, str, str]] = {}
        try:
            with Reader(path) as reader:
                self.topics = [
                    Topic(c.topic, c.msgtype, c.msgcount, "ros1", _text(c.msgdef))
                    for c in reader.connections
                ]
                self.span_ns = (reader.start_time, reader.end_time)
            self._indexed = True
        except ROS1_DAMAGE:
            self._indexed, self.damaged = False, True
            arrivals = [(topic, arrival_ns) for topic, arrival_ns, _ in self._from_front()]
            counts, times_ns = Counter(t for t, _ in arrivals), [ns for _, ns in arrivals] or [0]
            self.span_ns = (min(times_ns), max(times_ns))
            described = {name: rest for name, *rest in self._connections.values()}
            self.topics = [
                Topic(name, ros2_kind(kind), counts[name], "ros1", definition)
                for name, (kind, definition) in described.items()
            ]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if not self._indexed:
            yield from (r for r in self._from_front() if r[0] in topics)
            return
        try:
            with Reader(self.path) as reader:
                wanted = [c for c in reader.connections if c.topic in topics]
                for connection, arrival_ns, raw in reader.messages(wanted) if wanted else ():
                    yield connection.topic, arrival_ns, raw
        except ROS1_DAMAGE:
            self.damaged = True

    def _from_front(self) -> Iterator[Record]:
        try:
            with self.path.open("rb") as file:
                file.seek(len(MAGIC))
                yield from self._walk(file, self.path.stat().st_size)
        except ROS1_DAMAGE:
            self.damaged = True

    def _walk(self, file: IO[bytes], size: int) -> Iterator[Record]:
        while file.tell() < size:
            header = _fields(_block(file, size))
            body = _block(file, size, whole=header[b"op"] != CHUNK)
            if header[b"op"] == CHUNK:
                if header[b"compression"] in DECOMPRESSORS:
                    body = DECOMPRESSORS[header[b"compression"]]().decompress(body, MAX_BYTES)
                yield from self._walk(io.BytesIO(body), len(body))
            elif header[b"op"] == CONNECTION:
                about = _fields(body)
                texts = (header[b"topic"], about[b"type"], about[b"message_definition"])
                name, kind, definition = (text.decode(errors="replace") for text in texts)
                self._connections[header[b"conn"]] = (name, kind, definition)
            elif header[b"op"] == MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield self._connections[header[b"conn"]][0], seconds * 10**9 + nanoseconds, body


def _text(definition: object) -> str:
    """A plain string before rosbags 0.10.8."""
    return str(getattr(definition, "data", definition))


def _block(file: IO[bytes], size: int, whole: bool = True) -> bytes:
    (length,) = struct.unpack("<I", file.read(4))
    left = size - file.tell()
    if whole and length > left:
        raise EOFError
    return file.read(min(length, left))


def _fields(header: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(header), {}
    while stream.tell() < len(header):
        name, _, value = _block(stream, len(header)).partition(b"=")
        fields[name] = value
    return fields
