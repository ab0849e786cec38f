"""What the three kinds of bag file have in common, and a bag with a running robot."""

import struct
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import zstandard

# How damage surfaces in a parser or a decompressor, besides as a library's own error. A TypeError
# or an AttributeError is a fault of the program, and must not be blamed on the bag.
DAMAGE = (
    *(ValueError, LookupError, ArithmeticError, AssertionError, EOFError, OSError, MemoryError),
    *(RuntimeError, struct.error, zstandard.ZstdError),
)
# A topic, when the message arrived, and its serialised content.
Record = tuple[str, int, bytes]


@dataclass(frozen=True)
class Topic:
    name: str
    # Spelt as in ROS 2, such as sensor_msgs/msg/Image.
    kind: str
    count: int
    # "cdr" or "ros1".
    encoding: str = "cdr"
    # The text of the .msg files, where the bag holds it.
    definition: str = ""


@dataclass(frozen=True)
class Message:
    topic: str
    arrival_ns: int
    content: Any


def is_livox(topic: Topic) -> bool:
    return topic.kind.startswith("livox") and topic.kind.endswith("/CustomMsg")


class TopicSource(Protocol):
    """A bag, or the live graph, in which a first message may be yet to come."""

    @property
    def topics(self) -> Mapping[str, Topic]: ...

    def first(self, topic: str) -> Message | None: ...

    def messages(self, topics: Collection[str]) -> Iterator[Message]: ...


class Storage(Protocol):
    """One file of a bag. It is open only while it is being read."""

    topics: list[Topic]
    # The first and the last arrival.
    span_ns: tuple[int, int]
    # Whether the file ends early or is damaged. May turn true while it is read.
    damaged: bool

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Those of these topics, up to any damage."""


def ros2_kind(kind: str) -> str:
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
