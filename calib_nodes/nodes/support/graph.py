"""Lists the published topics, and fetches a topic's first message on request."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.inputs import matching_qos, message_class
from calib_nodes.recordings.storage import Message, Topic
from calib_nodes.sensors.transports import base_topic

PEEK_PERIOD_S = 0.25


class Graph:
    """A `TopicSource`.

    Any thread may ask for a message, but only the executor's thread subscribes.
    """

    def __init__(self, node: CalibNode) -> None:
        self.topics: dict[str, Topic] = {}
        # Goes up with each new first message.
        self.version = 0
        self._node = node
        self._firsts: dict[str, Message] = {}
        self._wanted: set[str] = set()
        self._peeks: dict[str, Any] = {}
        # The timer runs only while a message is awaited, since each wake of the executor costs
        # time.
        self._timer = node.every(PEEK_PERIOD_S, self.peek)

    def refresh(self) -> "Graph":
        """Lists the topics again, without the suite's own.

        Compressed copies of a raw topic are left out too, as encoding them costs the driver.
        """
        node = self._node
        kinds = {
            name: kinds[0]
            for name, kinds in node.get_topic_names_and_types()
            if not name.startswith(node.get_namespace() + "/") and node.count_publishers(name)
        }
        self.topics = {
            name: Topic(name, kind, 1)
            for name, kind in kinds.items()
            if base_topic(name) == name or base_topic(name) not in kinds
        }
        return self

    def awaits(self, topics: Collection[str]) -> bool:
        return any(self.first(topic) is None for topic in topics)

    def first(self, topic: str) -> Message | None:
        if topic not in self._firsts and topic not in self._wanted:
            self._wanted.add(topic)
            self._timer.reset()
        return self._firsts.get(topic)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        return filter(None, map(self.first, topics))

    def peek(self) -> None:
        if not self._wanted and not self._peeks:
            self._timer.cancel()
        if self._wanted and self._timer.is_canceled():
            self._timer.reset()
        for topic in [topic for topic in self._peeks if topic not in self._wanted]:
            self._node.destroy_subscription(self._peeks.pop(topic))
        for topic in self._wanted.copy() - self._peeks.keys():
            if not (publishers := self._node.get_publishers_info_by_topic(topic)):
                continue
            try:
                kind = message_class(publishers[0].topic_type)
            except InputError:
                self._wanted.discard(topic)
                continue
            self._peeks[topic] = self._node.create_subscription(
                kind, topic, partial(self._take, topic, kind), matching_qos(publishers, 1), raw=True
            )

    def _take(self, topic: str, kind: type, raw: bytes) -> None:
        if topic in self._wanted:
            try:
                content = deserialize_message(raw, kind)
            except RuntimeError:
                # The middleware can hand over a message that it cannot decode. The next will do.
                return
            # A driver may send an all-zero CameraInfo until it has loaded its calibration.
            is_blank = hasattr(content, "k") and not any(content.k)
            self.version += not (is_blank and topic in self._firsts)
            self._firsts[topic] = Message(topic, 0, content)
            if not is_blank:
                self._wanted.discard(topic)
