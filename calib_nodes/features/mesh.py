"""Which points of a cloud are neighbours, found with no knowledge of rings or of a spin axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import Delaunay

from calib_nodes.arrays import Array
from calib_nodes.features.pooling import pool
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.sensors.frames import Scan

FINEST_CELL_RAD = np.radians(0.7)
MAX_POINTS = 7000
# Three gaps between the rings of a VLP-16.
LONGEST_LINK_RAD = np.radians(6.0)
# A link crosses a depth discontinuity if its change in range is this many times its width across
# the beams.
STEEPEST_LINK = 5.0
RANGE_SLACK_M = 0.05


@dataclass(frozen=True, eq=False)
class RayMesh:
    """A thinned cloud, triangulated by direction. Links that jump in depth are cut."""

    points: Array
    rays: Array
    # For each point of the scan, the index of the thinned point that it was pooled into.
    parent: Array
    triangles: Array
    neighbours: csr_matrix

    @classmethod
    def of(cls, scan: Scan, max_points: int = MAX_POINTS) -> "RayMesh":
        """The scan has at least four points."""
        cell_rad = FINEST_CELL_RAD
        thinned, parent = pool(scan, cell_rad)
        # Larger cells do not merge rings, so `max_points` may be out of reach.
        # Stop after three rounds.
        for _ in range(3):
            if len(thinned.points) > max_points:
                cell_rad *= 1.1 * np.sqrt(len(thinned.points) / max_points)
                thinned, parent = pool(scan, cell_rad)
        points = thinned.points.astype(float)
        rays, ranges = unit(points), lengths(points)
        triangles = _triangulate(rays)
        starts, ends = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
        width_rad = lengths(rays.take(starts, axis=0) - rays.take(ends, axis=0))
        reach_m = STEEPEST_LINK * width_rad * ranges[starts] + RANGE_SLACK_M
        linked = (width_rad < LONGEST_LINK_RAD) & (np.abs(ranges[starts] - ranges[ends]) < reach_m)
        links = (np.ones(linked.sum()), (starts[linked], ends[linked]))
        graph = csr_matrix(links, shape=(len(points),) * 2)
        return cls(points, rays, parent, triangles[linked.reshape(-1, 3).all(1)], graph + graph.T)

    def reachable(self, seed: int, allowed: Array) -> Array:
        """The points that can be reached from `seed` through `allowed` points alone."""
        targets, bent = self.neighbours.indices, self._scratch_graph
        # Links to points that are not allowed are redirected to the seed.
        # That is cheaper than removing them.
        numbers = np.where(allowed, np.arange(len(allowed)), seed).astype(targets.dtype)
        bent.indices = numbers.take(targets)
        return breadth_first_order(bent, seed, return_predecessors=False)

    @cached_property
    def _scratch_graph(self) -> csr_matrix:
        return self.neighbours.copy()


def _triangulate(rays: Array) -> Array:
    if len(rays) < 4:
        return np.zeros((0, 3), int)
    ahead = rays.mean(0)
    if np.linalg.norm(ahead) < 0.3:
        # The stereographic projection is singular opposite its centre. A 360° cloud is empty at its
        # poles, so centre it on one.
        pole = np.linalg.eigh(rays.T @ rays)[1][:, 0]
        ahead = pole if pole @ ahead > 0 else -pole
    ahead = unit(ahead)
    across = np.linalg.svd(ahead[None])[2][1:]
    stereographic = rays @ across.T / np.maximum(1 + rays @ ahead, 1e-3)[:, None]
    # Qhull is slow or fails on regular grids. The QJ option jitters the points to avoid that.
    return Delaunay(stereographic, qhull_options="QJ Pp").simplices
