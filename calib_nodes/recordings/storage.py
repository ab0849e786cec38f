"""What the three kinds of bag file have in common."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Protocol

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
