"""Other orders in which to read a recording than that of arrival."""

import heapq
from collections.abc import Iterator

from calib_nodes.recordings.recording import Recording
from calib_nodes.sensors.frames import Image, Scan, View


def in_step(recording: Recording, time_offset_s: float) -> Iterator[Scan | Image]:
    """In the order in which the frames were taken, even if a converter stored them by stamp."""
    if abs(time_offset_s) < 0.3:
        return recording.frames()
    offset_ns = round(time_offset_s * 1e9)
    scans: Iterator[Scan | Image] = (f for f in recording.frames() if isinstance(f, Scan))
    images: Iterator[Scan | Image] = (f for f in recording.frames() if isinstance(f, Image))
    merged = heapq.merge(scans, images, key=lambda f: f.stamp_ns + offset_ns * isinstance(f, Image))
    return iter(merged)


def still_views(recording: Recording) -> Iterator[View]:
    """Of a recording that is no drive: each image, with the scan of its name."""
    scan = None
    for frame in recording.frames():
        if isinstance(frame, Scan):
            scan = frame
        elif scan is not None and scan.name == frame.name:
            yield View(frame.name, scan, frame)
