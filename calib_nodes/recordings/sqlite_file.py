"""A ROS 2 bag's .db3 file. It needs no metadata.yaml, and is read up to any damage."""

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.storage import Record, Topic


class SqliteFile:
    def __init__(self, path: Path) -> None:
        self.path, self.damaged = path, False
        definitions = {}
        try:
            with closing(self._connect()) as database:
                rows = database.execute(
                    "SELECT id, name, type, serialization_format FROM topics"
                ).fetchall()
                # Bags hold these since Iron.
                with suppress(sqlite3.Error):
                    query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                    definitions = dict(database.execute(query))
        except sqlite3.Error as error:
            raise InputError(
                f"{path} is not a readable ROS 2 bag ({error}): record again"
            ) from None
        self._names = {number: name for number, name, *_ in rows}
        arrivals = list(self._rows("SELECT topic_id, timestamp FROM messages ORDER BY id"))
        counts = Counter(number for number, _ in arrivals)
        times_ns = [arrival_ns for _, arrival_ns in arrivals] or [0]
        self.span_ns = (min(times_ns), max(times_ns))
        self.topics = [
            Topic(name, kind, counts[number], encoding, definitions.get(kind, ""))
            for number, name, kind, encoding in rows
        ]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        numbers = ",".join(str(int(n)) for n, name in self._names.items() if name in topics)
        # The index by time may point into a part that was lost.
        order = "id" if self.damaged else "timestamp"
        query = (
            f"SELECT topic_id, timestamp, data FROM messages {'NOT INDEXED' * self.damaged} WHERE"
            f" topic_id IN ({numbers}) ORDER BY {order}"
        )
        for number, arrival_ns, raw in self._rows(query):
            yield self._names[number], arrival_ns, raw

    def _rows(self, query: str) -> Iterator[tuple]:
        try:
            with closing(self._connect()) as database:
                yield from database.execute(query)
        except sqlite3.Error:
            self.damaged = True

    def _connect(self) -> sqlite3.Connection:
        # A recorder that was killed leaves its last messages in a log beside the file.
        logged = self.path.with_name(self.path.name + "-wal").exists()
        address = f"{self.path.resolve().as_uri()}?mode=ro{'' if logged else '&immutable=1'}"
        database = sqlite3.connect(address, uri=True, check_same_thread=False)
        # This also lets a file open that is shorter than its header says. It stays read-only.
        database.execute("PRAGMA writable_schema = ON")
        return database
