"""Decides from the nodes' heartbeats whether the result may still change without new data."""

import threading

# A message in transit between two nodes shows in neither's heartbeat. So every node must have been
# idle for this many heartbeats in a row since any node was busy.
IDLE_BEATS = 3
HANDING_OVER = "Gathering the nodes' results."


class PendingWork:
    """`heard` and `stir` may be called from different threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pending: dict[str, str] = {}
        self._idle_beats: dict[str, int] = {}
        self._is_stirred = False

    def heard(self, node: str, pending: str) -> None:
        if pending:
            self.stir()
        with self._lock:
            self._pending[node] = pending
            self._idle_beats[node] = 0 if pending else self._idle_beats.get(node, 0) + 1

    def stir(self) -> None:
        """Notes a change that may give any node new work."""
        with self._lock:
            self._idle_beats, self._is_stirred = dict.fromkeys(self._idle_beats, 0), True

    def is_busy(self, *nodes: str) -> bool:
        return any(map(self._pending.get, nodes))

    def sentences(self, silent: set[str]) -> tuple[str, ...]:
        """Describes the pending work.

        A `silent` node counts only if it was busy when last heard.
        """
        with self._lock:
            named = tuple(dict.fromkeys(filter(None, self._pending.values())))
            beats = [count for node, count in self._idle_beats.items() if node not in silent]
            is_early = self._is_stirred and min(beats, default=IDLE_BEATS) < IDLE_BEATS
        return named or (HANDING_OVER,) * is_early
