"""Other orders in which to read a recording than that of arrival."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

from calib_nodes.recordings.recording import Recording
from calib_nodes.sensors.frames import Image, Scan, View

SAME_CLOCK_S = 0.3
LARGE_SCAN_POINTS, FRAMES_AHEAD = 100_000, 3
# A fifth of a second of a 30 Hz camera and a 10 Hz lidar.
COMING_FRAMES = 8


def in_step(recording: Recording, lags_s: Mapping[str, float]) -> Iterator[Scan | Image]:
    """The frames in the order in which they were taken, even if a converter sorted them by stamp.

    Adding `lags_s` to a sensor's stamps puts them on a common clock. The default is zero.
    """
    clocks_s, clock_of = [0.0], {}
    for sensor, lag_s in lags_s.items():
        if all(abs(lag_s - other_s) >= SAME_CLOCK_S for other_s in clocks_s):
            clocks_s.append(lag_s)
        clock_of[sensor] = min(clocks_s, key=lambda other_s: abs(lag_s - other_s))

    def on_clock(clock_s: float) -> Iterator[Scan | Image]:
        return (f for f in recording.frames() if clock_of.get(f.frame, 0.0) == clock_s)

    def taken_ns(frame: Scan | Image) -> int:
        return frame.stamp_ns + round(clock_of.get(frame.frame, 0.0) * 1e9)

    return read_ahead(iter(heapq.merge(*map(on_clock, clocks_s), key=taken_ns)))


def read_ahead(frames: Iterator[Scan | Image]) -> Iterator[Scan | Image]:
    """From the first large scan on, a thread reads ahead.

    With small scans it would gain nothing.
    """
    for frame in frames:
        yield frame
        if isinstance(frame, Scan) and len(frame.points) > LARGE_SCAN_POINTS:
            break
    with ThreadPoolExecutor(1) as reader:
        waiting = deque(reader.submit(next, frames, None) for _ in range(FRAMES_AHEAD))
        while (read := waiting.popleft().result()) is not None:
            waiting.append(reader.submit(next, frames, None))
            yield read


def with_coming(
    frames: Iterable[Scan | Image],
) -> Iterator[tuple[Scan | Image, Iterable[Scan | Image]]]:
    """Each frame, with a few of those that follow it."""
    coming: deque[Scan | Image] = deque()
    for frame in frames:
        coming.append(frame)
        if len(coming) > COMING_FRAMES:
            yield coming.popleft(), coming
    while coming:
        yield coming.popleft(), coming


def still_views(recording: Recording) -> Iterator[View]:
    """Of a recording that is no drive: each image, with the scan of its name."""
    scan = None
    for frame in recording.frames():
        if isinstance(frame, Scan):
            scan = frame
        elif scan is not None and scan.name == frame.name:
            yield View(frame.name, scan, frame)
