"""How far two sensors' clocks are apart, judged by when their messages arrive."""

from collections import defaultdict
from statistics import median

from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.imu import ImuReading

KEPT_FRAMES = 200
# Drivers on one clock differ by less than this in their delays.
SAME_CLOCK_S = 0.4


class ClockWatch:
    def __init__(self) -> None:
        self._leads_s: dict[str, list[float]] = defaultdict(list)

    def add(self, frame: Scan | Image | ImuReading) -> None:
        """Only the first frames count: in a looping bag, arrivals go on while stamps go back."""
        leads_s = self._leads_s[frame.frame]
        if frame.arrival_ns is not None and len(leads_s) < KEPT_FRAMES:
            leads_s.append((frame.stamp_ns - frame.arrival_ns) / 1e9)

    def offset_s(self, lidar: str, camera: str) -> float:
        """Roughly `t_lidar - t_camera`, and zero unless the clocks plainly differ."""
        scans, images = self._leads_s[lidar], self._leads_s[camera]
        apart_s = median(scans) - median(images) if scans and images else 0.0
        return apart_s if abs(apart_s) > SAME_CLOCK_S else 0.0
