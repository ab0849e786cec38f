"""Header stamps, and what to do when a driver gets them wrong."""

from typing import Any

import numpy as np

from calib_nodes.arrays import Array

SECOND_NS = 10**9
MAX_SPANS, MIN_STEPS = 100, 10
USUAL_JITTER_S = 0.002


def header_stamp_ns(message: Any) -> int:
    # Foxglove's messages have no header. They hold `timestamp` and `frame_id` directly.
    stamp = message.header.stamp if hasattr(message, "header") else message.timestamp
    return int(stamp.sec) * SECOND_NS + int(stamp.nanosec)


def header_frame(message: Any) -> str:
    return str(getattr(message, "header", message).frame_id.lstrip("/"))


def jitter_s(stamps_ns: Array) -> float:
    """The RMS of the stamps about a steady rate. Frames may be missing.

    A camera exposes at a steady rate, but its driver stamps each image after a varying delay.
    """
    steps_s = np.diff(stamps_ns) / 1e9
    if len(steps_s) < MIN_STEPS or (period_s := np.quantile(steps_s, 0.25)) <= 0:
        return USUAL_JITTER_S
    periods = np.maximum(np.rint(steps_s / period_s), 1)
    uneven_s = steps_s - periods * np.median(steps_s / periods)
    # A step is the difference of two stamps, so its jitter is √2 times a stamp's.
    return float(1.48 * np.median(np.abs(uneven_s)) / 2**0.5)


def add_note(notes: list[str], sentence: str) -> None:
    if sentence not in notes:
        notes.append(sentence)


class StampSource:
    """One topic's stamps: those in its headers, or arrival times where these stay zero."""

    def __init__(self, topic: str, notes: list[str]) -> None:
        self._topic, self._notes = topic, notes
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


class FreshStamps:
    """Accepts each stamp only once. A looping bag would otherwise count the same data twice."""

    def __init__(self, topic: str, notes: list[str]) -> None:
        self._topic, self._notes = topic, notes
        # The time spans seen so far. With only a latest stamp,
        # one outlier would block all later frames.
        self._spans_ns: list[list[int]] = []

    def accept(self, stamp_ns: int) -> bool:
        if any(first <= stamp_ns <= last for first, last in self._spans_ns[-MAX_SPANS:]):
            add_note(
                self._notes,
                f"Stamps on {self._topic} repeat or go back. Those frames were left out.",
            )
            return False
        if self._spans_ns and 0 < stamp_ns - self._spans_ns[-1][1] <= SECOND_NS:
            self._spans_ns[-1][1] = stamp_ns
        else:
            self._spans_ns.append([stamp_ns, stamp_ns])
        return True
