"""A ROS 1 or ROS 2 bag of any storage, as one stream of messages."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from calib_nodes.errors import InputError
from calib_nodes.recordings.mcap_file import McapFile
from calib_nodes.recordings.message_types import MessageTypes
from calib_nodes.recordings.storage import Storage, Topic


@dataclass(frozen=True)
class Message:
    topic: str
    arrival_ns: int
    content: Any


def is_bag(path: Path) -> bool:
    return path.suffix == ".mcap" or any(path.glob("*.mcap"))


class Bag:
    def __init__(self, path: Path) -> None:
        self.path = path = Path(path)
        files = sorted(path.glob("*.mcap")) if path.is_dir() else [path]
        self._files: list[Storage] = [McapFile(file) for file in files]
        self._types = MessageTypes()
        self.notes: list[str] = []
        self.topics: dict[str, Topic] = {}
        for topic in (topic for file in self._files for topic in file.topics):
            before = self.topics.get(topic.name, replace(topic, count=0))
            self.topics[topic.name] = replace(before, count=before.count + topic.count)
        if not self.topics:
            raise InputError(f"{path} is empty")

    def messages(self, topics: Collection[str], start_ns: int = 0) -> Iterator[Message]:
        for file in self._files:
            for name, arrival_ns, raw in file.records(topics, start_ns):
                yield Message(name, arrival_ns, self._types.decode(self.topics[name], raw))

    def first(self, topic: str) -> Message | None:
        return next(self.messages([topic]), None)
