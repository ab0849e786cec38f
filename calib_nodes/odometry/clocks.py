"""How far two sensors' clocks are apart, judged by when their messages arrive."""

from collections import defaultdict

import numpy as np

from calib_nodes.sensors.frames import Image, Scan

KEPT_FRAMES = 200


class ClockWatch:
    def __init__(self) -> None:
        self._leads_s: dict[tuple[type, str], list[float]] = defaultdict(list)

    def add(self, frame: Scan | Image) -> None:
        """Only the first frames count: in a looping bag, arrivals go on while stamps go back."""
        leads_s = self._leads_s[type(frame), frame.frame]
        if frame.arrival_ns is not None and len(leads_s) < KEPT_FRAMES:
            leads_s.append((frame.stamp_ns - frame.arrival_ns) / 1e9)

    def offset_s(self, lidar: str, camera: str) -> float | None:
        """`t_lidar - t_camera`, off by the difference of the two drivers' delays."""
        scans, images = self._leads_s[Scan, lidar], self._leads_s[Image, camera]
        return float(np.median(scans) - np.median(images)) if scans and images else None
