"""Detects an image's straight line segments."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.features.image_edges import SHORTEST_PX, is_ink
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import dots, lengths, unit

# Segments are detected at about this focal length. Edges are measured at full size later.
SEARCH_FOCAL_PX = 480.0
LEAST_WIDTH_PX = 640
# The largest gap between pieces of one line, along it and across it, in the scaled image's pixels.
GAP_PX, STRAIGHT_PX = 6.0, 1.2
# The neighbourhood over which the chance of a false match is counted.
NEAR_RAD, ALIKE_RAD = np.radians(10.0), np.radians(8.0)
NEIGHBOURHOOD_VOLUME = np.pi * NEAR_RAD**2 * 2 * ALIKE_RAD


@dataclass(frozen=True, eq=False)
class Segments:
    """Line segments, each as the unit rays to its two ends."""

    starts: Array
    ends: Array
    pixel_rad: float

    @cached_property
    def lengths(self) -> Array:
        return lengths(self.ends - self.starts)

    @cached_property
    def normals(self) -> Array:
        """The unit normal of the plane through the camera and each segment."""
        return unit(np.cross(self.starts, self.ends))

    def density(self, among: Array) -> Array:
        """The density of `among` around each of its segments,
        per rad³ of position and direction.
        """
        return (self._alike[np.ix_(among, among)].sum(axis=1)) / NEIGHBOURHOOD_VOLUME

    @cached_property
    def _alike(self) -> Array:
        middles = unit(self.starts + self.ends)
        near = middles @ middles.T > np.cos(NEAR_RAD)
        ways = unit(self.ends - self.starts)
        sines = ways @ self.normals.T
        return near & (np.abs(sines, out=sines) < ALIKE_RAD)

    def near(self, ray: Array, reach_rad: float) -> "Segments":
        kept = lengths(unit(self.starts + self.ends) - ray) < reach_rad + self.lengths / 2
        return Segments(self.starts[kept], self.ends[kept], self.pixel_rad)

    def without_ink(self, gray: Array, camera: Intrinsics) -> "Segments":
        kept = self.lengths * camera.focal_px < SHORTEST_PX
        for k in np.flatnonzero(~kept):
            kept[k] = not is_ink(gray, camera, np.array([self.starts[k], self.ends[k]]))
        return Segments(self.starts[kept], self.ends[kept], self.pixel_rad)

    def joined(self) -> "Segments":
        """Merge each run of collinear segments. Those of opposite contrast are print,
        and stay apart.
        """
        count = len(self.starts)
        # The detector orients each segment by its brighter side,
        # so opposite contrast gives opposite normals.
        tips = np.vstack([self.starts, self.ends])
        one, other = cKDTree(tips).query_pairs(GAP_PX * self.pixel_rad, output_type="ndarray").T
        first, second = one % count, other % count
        aside = np.abs(dots(tips[one] - tips[other], self.normals[first]))
        linked = dots(self.normals[first], self.normals[second]) > np.cos(ALIKE_RAD)
        linked &= aside < STRAIGHT_PX * self.pixel_rad
        links = csr_matrix((np.ones(linked.sum()), (first[linked], second[linked])), (count, count))
        runs = connected_components(links, directed=False)[1]
        ends = np.stack([self.starts, self.ends], axis=1)
        kept, wholes = np.ones(count, bool), []
        for run in np.flatnonzero(np.bincount(runs) > 1):
            rays = ends[runs == run].reshape(-1, 3)
            normal, way, _ = np.linalg.eigh(rays.T @ rays)[1].T
            if np.abs(rays @ normal).max() < STRAIGHT_PX * self.pixel_rad:
                outer = rays[np.argsort(rays @ way)[[0, -1]]]
                wholes.append(unit(outer - np.outer(outer @ normal, normal)))
                kept[runs == run] = False
        ends = np.vstack([ends[kept], np.reshape(wholes, (-1, 2, 3))])
        return Segments(ends[:, 0], ends[:, 1], self.pixel_rad)

    def mirrored(self, normal: Array) -> "Segments":
        """The segments reflected in the plane through the camera that has this unit normal."""
        mirror = np.eye(3) - 2 * np.outer(normal, normal)
        return Segments(self.starts @ mirror, self.ends @ mirror, self.pixel_rad)

    def seen_through(self, found_with: Intrinsics, lens: Intrinsics) -> "Segments":
        """The same pixels, unprojected with `lens` instead of `found_with`."""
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
