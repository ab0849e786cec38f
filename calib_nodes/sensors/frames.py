"""What a sensor gives at one instant."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics

GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class Scan:
    """Finite, non-zero points in metres, with whatever else is known of each."""

    stamp_ns: int
    frame: str
    points: Array
    intensity: Array | None = None
    ring: Array | None = None
    # Seconds from the stamp. None if the scan is deskewed already, or the times are unknown.
    time_s: Array | None = None
    # How many returns each point averages, in a scan pooled over a stop.
    count: Array | None = None
    arrival_ns: int | None = None
    name: str = ""

    @property
    def middle_ns(self) -> int:
        """The mean instant of its returns."""
        if self.time_s is None or not len(self.time_s):
            return self.stamp_ns
        return self.stamp_ns + round(float(self.time_s.mean()) * 1e9)

    @property
    def is_planar(self) -> bool:
        """Whether it is a 2D lidar's: it has points, and each has z = 0."""
        heights = self.points[:, 2]
        return len(heights) > 0 and not (heights[:: len(heights) // 16 + 1].any() or heights.any())

    def sampled(self, most: int) -> "Scan":
        """One point from each of `most` equal runs.

        Its place in the run follows the golden ratio, so that no ring or column is favoured.
        """
        if len(self.points) <= most:
            return self
        return self.select((_golden_steps(most) * (len(self.points) / most)).astype(np.intp))

    def select(self, keep: Array | slice) -> "Scan":
        if not isinstance(keep, slice) and np.asarray(keep).dtype == bool:
            keep = np.flatnonzero(keep)

        def cut(values: Array | None) -> Array | None:
            return None if values is None else values[keep]

        return replace(
            self,
            # `take` is five times as fast as indexing.
            points=self.points[keep] if isinstance(keep, slice) else self.points.take(keep, axis=0),
            intensity=cut(self.intensity),
            ring=cut(self.ring),
            time_s=cut(self.time_s),
            count=cut(self.count),
        )


@lru_cache(4)
def _golden_steps(count: int) -> Array:
    steps = np.arange(count)
    return steps + steps * GOLDEN_RATIO % 1.0


class Pixels(Protocol):
    """An image's content, decoded only on demand: most frames are never needed in full."""

    def gray(self, shrink: int = 1) -> Array:
        """8 bits. `shrink` is 1, 2, 4 or 8, and matches `Intrinsics.shrunk`."""

    def bgr(self) -> Array:
        """8 bits, three channels, full size."""


def shrink_for(width: int, wanted_px: int) -> int:
    """The power of two that brings an image nearest to the wanted width."""
    return 2 ** int(np.clip(np.round(np.log2(width / wanted_px)), 0, 3))


@dataclass(frozen=True, eq=False)
class DecodedPixels:
    """Pixels held as an 8-bit array, grey or BGR."""

    array: Array

    def gray(self, shrink: int = 1) -> Array:
        gray = self.array if self.array.ndim == 2 else cv2.cvtColor(self.array, cv2.COLOR_BGR2GRAY)
        if shrink == 1:
            return gray
        # Padding to whole blocks keeps the scale exact.
        rows, columns = (-side % shrink for side in gray.shape)
        if rows or columns:
            gray = np.pad(gray, ((0, rows), (0, columns)), mode="edge")
        return cv2.resize(gray, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)

    def bgr(self) -> Array:
        return self.array if self.array.ndim == 3 else cv2.cvtColor(self.array, cv2.COLOR_GRAY2BGR)


@dataclass(frozen=True, eq=False)
class Image:
    stamp_ns: int
    frame: str
    intrinsics: Intrinsics
    pixels: Pixels
    arrival_ns: int | None = None
    name: str = ""


@dataclass(frozen=True, eq=False)
class View:
    """A cloud and an image of one scene from one place: a stop, or a pair of files."""

    name: str
    scan: Scan
    image: Image
    # The stop's first and last camera stamps. None for a pair of files.
    span_ns: tuple[int, int] | None = None
