"""Header stamps, and what to do when a driver gets them wrong."""

from typing import Any

SECOND_NS = 10**9


def header_stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec) * SECOND_NS + int(message.header.stamp.nanosec)


def add_note(notes: list[str], sentence: str) -> None:
    if sentence not in notes:
        notes.append(sentence)


class StampSource:
    """One topic's stamps: those in its headers, or arrival times where these stay zero."""

    def __init__(self, topic: str, notes: list[str]) -> None:
        self._topic, self._notes = topic, notes
        self._zeros = 0
        self._clock_runs = False

    def stamp_ns(self, message: Any, arrival_ns: int | None) -> int:
        stamp_ns = header_stamp_ns(message)
        self._clock_runs |= stamp_ns != 0
        if self._clock_runs or arrival_ns is None:
            return stamp_ns
        add_note(
            self._notes,
            f"{self._topic} has zero stamps, so arrival times were used. Their jitter lowers the"
            " accuracy: have the driver stamp its messages.",
        )
        return arrival_ns


class RisingStamps:
    """Lets through only stamps later than all before them."""

    def __init__(self, topic: str, notes: list[str] | None = None) -> None:
        self._topic = topic
        self.notes = [] if notes is None else notes
        self._latest_ns: int | None = None

    def accept(self, stamp_ns: int) -> bool:
        if self._latest_ns is None or stamp_ns > self._latest_ns:
            self._latest_ns = stamp_ns
            return True
        add_note(
            self.notes,
            f"Stamps on {self._topic} repeat or go back. Those frames were left out.",
        )
        return False
