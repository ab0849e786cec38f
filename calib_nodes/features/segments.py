"""The straight pieces of an image."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths, unit

# Segments are sought at about this many pixels a radian. Edges are measured at full size later.
SEARCH_FOCAL_PX = 480.0
LEAST_WIDTH_PX = 640
NEAR_RAD, ALIKE_RAD = np.radians(10.0), np.radians(8.0)
NEIGHBOURHOOD_VOLUME = np.pi * NEAR_RAD**2 * 2 * ALIKE_RAD


@dataclass(frozen=True, eq=False)
class Segments:
    """Each as unit rays to its two ends."""

    starts: Array
    ends: Array
    pixel_rad: float

    @cached_property
    def lengths(self) -> Array:
        return lengths(self.ends - self.starts)

    @cached_property
    def normals(self) -> Array:
        """Of the planes through the camera and each segment."""
        return unit(np.cross(self.starts, self.ends))

    def density(self, among: Array) -> Array:
        """Around each of these, how many of them there are for each rad³ of place and direction."""
        return (self._alike[np.ix_(among, among)].sum(axis=1)) / NEIGHBOURHOOD_VOLUME

    @cached_property
    def _alike(self) -> Array:
        middles = unit(self.starts + self.ends)
        near = middles @ middles.T > np.cos(NEAR_RAD)
        ways = unit(self.ends - self.starts)
        return near & (np.abs(ways @ self.normals.T) < ALIKE_RAD)

    def seen_through(self, found_with: Intrinsics, lens: Intrinsics) -> "Segments":
        """The same pixels, as another lens takes them."""
        starts, ends = lens.unproject(found_with.project(np.array([self.starts, self.ends])))
        return Segments(starts, ends, self.pixel_rad)

    @classmethod
    def of(cls, gray: Array, camera: Intrinsics) -> "Segments":
        scale = min(1.0, max(SEARCH_FOCAL_PX / camera.focal_px, LEAST_WIDTH_PX / camera.width))
        gray = cv2.resize(gray, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        # Half the usual gradient threshold: a carton's faces differ by their shading alone.
        found = cv2.createLineSegmentDetector(cv2.LSD_REFINE_STD, 0.8, 0.6, 1.0).detect(gray)[0]
        pixels = np.zeros((0, 2, 2)) if found is None else found.reshape(-1, 2, 2)
        rays = camera.unproject((pixels + 0.5) / scale - 0.5)
        return cls(rays[:, 0], rays[:, 1], 1 / (scale * camera.focal_px))
