"""An MCAP file of either ROS profile: by its index, or from the front where that is lost."""

import inspect
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from mcap.exceptions import McapError
from mcap.reader import SeekingReader
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader

from calib_nodes.errors import InputError
from calib_nodes.recordings.storage import DAMAGE, Record, Topic, ros2_kind
from calib_nodes.sensors.limits import MAX_BYTES

MCAP_DAMAGE = (McapError, *DAMAGE)


class McapFile:
    def __init__(self, path: Path) -> None:
        # colcon does not enforce the versions of what comes from pip.
        if "record_size_limit" not in inspect.signature(SeekingReader).parameters:
            raise InputError("the installed mcap is too old: run `pip install 'mcap>=1.2.2'`")
        self.path = path
        self.damaged = False
        self.span_ns = (0, 0)
        self._record_limit = min(path.stat().st_size, MAX_BYTES)
        self._schemas: dict[int, Schema] = {}
        self._channels: dict[int, Channel] = {}
        counts = self._read_summary()
        self._indexed = counts is not None
        if counts is None:
            arrivals = [(message.channel_id, message.log_time) for message in self._from_front()]
            counts = Counter(channel for channel, _ in arrivals)
            times_ns = [arrival_ns for _, arrival_ns in arrivals] or [0]
            self.span_ns = (min(times_ns), max(times_ns))
        self.topics = [self._topic(c, counts.get(c.id, 0)) for c in self._channels.values()]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if not self._indexed:
            for message in self._from_front():
                channel = self._channels.get(message.channel_id)
                if channel and channel.topic in topics:
                    yield channel.topic, message.log_time, message.data
            return
        try:
            with self.path.open("rb") as file:
                reader = SeekingReader(file, record_size_limit=self._record_limit)
                for _, channel, message in reader.iter_messages(list(topics)):
                    yield channel.topic, message.log_time, message.data
        except MCAP_DAMAGE:
            self.damaged = True

    def _read_summary(self) -> dict[int, int] | None:
        try:
            with self.path.open("rb") as file:
                summary = SeekingReader(file, record_size_limit=self._record_limit).get_summary()
        except MCAP_DAMAGE:
            return None
        if not (summary and summary.statistics and summary.chunk_indexes and summary.schemas):
            return None
        self._schemas, self._channels = summary.schemas, summary.channels
        statistics = summary.statistics
        self.span_ns = (statistics.message_start_time, statistics.message_end_time)
        return statistics.channel_message_counts or None

    def _from_front(self) -> Iterator[Message]:
        try:
            with self.path.open("rb") as file:
                for record in StreamReader(file, record_size_limit=self._record_limit).records:
                    if isinstance(record, Message):
                        yield record
                    elif isinstance(record, Schema):
                        self._schemas[record.id] = record
                    elif isinstance(record, Channel):
                        self._channels[record.id] = record
        except MCAP_DAMAGE:
            self.damaged = True

    def _topic(self, channel: Channel, count: int) -> Topic:
        schema = self._schemas.get(channel.schema_id)
        kind = ros2_kind(schema.name) if schema else "unknown"
        readable = schema and schema.encoding in ("ros1msg", "ros2msg")
        definition = schema.data.decode(errors="replace") if schema and readable else ""
        return Topic(channel.topic, kind, count, channel.message_encoding, definition)
