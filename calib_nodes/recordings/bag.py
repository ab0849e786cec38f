"""A ROS 1 or ROS 2 bag of any storage, as one stream of messages.

The readers are imported on first use: every node imports this file, and most never open a bag.
"""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import zstandard

from calib_nodes.errors import InputError
from calib_nodes.recordings.storage import Message, Record, Storage, Topic
from calib_nodes.sensors.stamps import add_note

SUFFIXES = (".mcap", ".db3", ".bag")
# Suffixes that rosbag2 adds when it compresses a file, and ROS 1 while it records.
WRAPPINGS = (".zstd", ".active")


def is_bag(path: Path) -> bool:
    return bool(bag_files(path))


class Bag:
    def __init__(self, path: Path) -> None:
        self.path = Path(path)
        self._notes: list[str] = []
        self._firsts: dict[str, Message | None] = {}
        self._files = sorted(self._opened(bag_files(self.path)), key=lambda file: file.span_ns)
        self.topics: dict[str, Topic] = {}
        for topic in (topic for file in self._files for topic in file.topics):
            before = self.topics.get(topic.name, replace(topic, count=0))
            self.topics[topic.name] = replace(before, count=before.count + topic.count)
        if not any(topic.count for topic in self.topics.values()):
            damaged = any(file.damaged for file in self._files)
            found = "is cut short or damaged before its first message" if damaged else "is empty"
            raise InputError(f"{path} {found}: {'copy or ' * damaged}record it again")

    @property
    def spans_ns(self) -> list[tuple[int, int]]:
        """Of each file that holds a message, in order."""
        return [file.span_ns for file in self._files if any(t.count for t in file.topics)]

    @property
    def duration_s(self) -> float:
        return (max(last for _, last in self.spans_ns) - self.spans_ns[0][0]) / 1e9

    @property
    def notes(self) -> list[str]:
        cut = "A file of the bag is cut short or damaged. What could be read of it was used."
        return [*self._notes, *[cut] * any(file.damaged for file in self._files)]

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        from calib_nodes.recordings.message_types import decode_message

        for name, arrival_ns, raw in self.records(topics):
            content = decode_message(self.topics[name], raw)
            if content is None:
                add_note(self._notes, f"Damaged messages on {name} were left out.")
            else:
                yield Message(name, arrival_ns, content)

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        for file in self._files if topics else ():
            yield from file.records(topics)

    def first(self, topic: str) -> Message | None:
        if topic not in self._firsts:
            self._firsts[topic] = next(self.messages([topic]), None)
        return self._firsts[topic]

    def _opened(self, paths: list[Path]) -> Iterator[Storage]:
        errors = []
        for path in paths:
            # Report a missing read permission as such, and not as a damaged file.
            path.open("rb").close()
            try:
                yield _storage(_kind(path), self._unpacked(path))
            except InputError as error:
                # A power loss may leave the last of several files with nothing in it.
                errors.append(error)
                self._notes.append(f"{path.name} could not be read, and was left out.")
        if errors and len(errors) == len(paths):
            raise errors[0]

    def _unpacked(self, path: Path) -> Path:
        """The readers need to seek, so a compressed file is unpacked for as long as it is open."""
        if path.suffix != ".zstd":
            return path
        folder = Path(tempfile.mkdtemp(prefix="calib-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        with path.open("rb") as packed, (folder / path.stem).open("wb") as plain:  # noqa: SIM117
            with suppress(zstandard.ZstdError):
                zstandard.ZstdDecompressor().copy_stream(packed, plain)
        return folder / path.stem


def _storage(suffix: str, path: Path) -> Storage:
    from calib_nodes.recordings.mcap_file import McapFile
    from calib_nodes.recordings.ros1_file import Ros1File
    from calib_nodes.recordings.sqlite_file import SqliteFile

    readers: tuple[Callable[[Path], Storage], ...] = (McapFile, SqliteFile, Ros1File)
    return readers[SUFFIXES.index(suffix)](path)


def _kind(path: Path) -> str:
    return Path(path.stem).suffix if path.suffix in WRAPPINGS else path.suffix


def bag_files(path: Path) -> list[Path]:
    found = sorted(path.iterdir()) if path.is_dir() else [path]
    files = [file for file in found if _kind(file) in SUFFIXES and file.is_file()]
    # Playing a compressed bag leaves an unpacked copy beside it.
    return [file for file in files if file.with_suffix("") not in files]
