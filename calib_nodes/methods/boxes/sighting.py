"""A trihedron together with its edges as measured in the image, and the observation they make."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.features.image_edges import Edge, measure_edge
from calib_nodes.features.ring_bias import RING_BIAS
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import perturbation_jacobian, transform, unit
from calib_nodes.methods.boxes.corner import Corner
from calib_nodes.observations.observation import Rows, numeric_rows
from calib_nodes.rig.estimate import Estimate

KIND = "trihedron"
# The stretch of an edge that is measured: clear of the other two, and of its far end.
MEASURED_SHARES = (0.1, 0.92)
# A crease is never sharp, however many pixels show it.
CREASE_SIGMA_M = 0.0002
# Either sensor may have seen only part of an edge.
DISTANCE_SIGMA_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Sighting:
    view: str
    corner: Corner
    camera: Intrinsics
    edges: dict[int, Edge]
    distance_m: float | None = None

    def offsets_px(self, T_camera_lidar: Array) -> Array:
        """How far each lidar edge's ends lie from its image line."""
        rays = unit(transform(T_camera_lidar, self.corner.points(self.distances_m)))
        offsets_rad = [rays[k] @ edge.normal for k, edge in self.edges.items()]
        return np.concatenate(offsets_rad) * self.camera.focal_px

    @cached_property
    def vertex_ray(self) -> Array:
        """Where the image's edges meet."""
        ray = np.linalg.svd([edge.normal for edge in self.edges.values()])[2][-1]
        return ray * np.sign(ray @ next(iter(self.edges.values())).rays[0])

    @cached_property
    def edge_covariance(self) -> Array:
        return block_diag(*[edge.covariance for edge in self.edges.values()])

    @property
    def distances_m(self) -> Array:
        return np.outer(self.corner.lengths_m, MEASURED_SHARES)


def measure_edges(
    gray: Array,
    camera: Intrinsics,
    corner: Corner,
    T_camera_lidar: Array,
    normals: dict[int, Array],
    reach_px: float,
) -> dict[int, Edge]:
    """Each edge, sought along its line in `normals`, or else where the transform puts it."""
    points = corner.points(np.outer(corner.lengths_m, MEASURED_SHARES))
    edges = {}
    for k, rays in enumerate(unit(transform(T_camera_lidar, points))):
        normal = normals.get(k, np.zeros(3))
        edge = measure_edge(gray, camera, unit(rays - np.outer(rays @ normal, normal)), reach_px)
        if edge is not None:
            edges[k] = edge
    return edges


@dataclass(frozen=True)
class Noise:
    edge_px: float
    ring_bias_m: float
    # How many views show this corner from the same place, and so share its errors.
    repeats: int = 1
    # Doubt about where the vertex is, which leaves the edges' directions their full say.
    vertex_m: float = 0.0


class CornerObservation:
    """Point-to-line distances of each edge's two ends, whitened by both sensors' errors.

    The planes' errors move all six together, so they enter as one full covariance. That is the
    same as adjusting the planes along with the transform.
    """

    kind = KIND

    def __init__(self, sighting: Sighting, about: Estimate, noise: Noise) -> None:
        self.group = sighting.view
        corner, seen, T = sighting.corner, list(sighting.edges), about.T_target_source
        self._points = corner.points(sighting.distances_m)[seen].reshape(-1, 3)
        self._normals = np.repeat([edge.normal for edge in sighting.edges.values()], 2, axis=0)
        ranges = np.linalg.norm(transform(T, self._points), axis=1, keepdims=True)
        self._normals = self._normals / ranges
        self._vertex, self._range_m = corner.vertex, np.linalg.norm(transform(T, corner.vertex))
        point_slopes = corner.point_slopes(sighting.distances_m)[seen].reshape(-1, 3, 9)
        by_planes = np.einsum("ni,nij->nj", self._normals @ T[:3, :3], point_slopes)
        floor_rad = np.hypot(noise.edge_px / sighting.camera.focal_px, CREASE_SIGMA_M / ranges)
        covariance = noise.repeats * (
            by_planes @ corner.covariance @ by_planes.T
            + sighting.edge_covariance
            + np.diag(floor_rad.ravel() ** 2)
            + noise.vertex_m**2 * self._normals @ self._normals.T
        )
        self._whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        self._by_rings = self._whitener @ by_planes @ corner.ring_slopes * noise.ring_bias_m

    def rows(self, at: Estimate) -> Rows:
        T = at.T_target_source
        offsets = np.einsum("ni,ni->n", self._normals, transform(T, self._points))
        slopes = np.einsum("ni,nij->nj", self._normals, perturbation_jacobian(T, self._points))
        # As angles: in metres, every miss would vanish with the camera placed on the vertex.
        vertex = transform(T, self._vertex)
        range_m = np.linalg.norm(vertex)
        slopes -= np.outer(offsets, vertex @ perturbation_jacobian(T, self._vertex)) / range_m**2
        offsets, slopes = offsets * self._range_m / range_m, slopes * self._range_m / range_m
        jacobian = self._whitener @ np.column_stack([slopes, np.zeros(len(slopes))])
        return Rows(self._whitener @ offsets, jacobian, {RING_BIAS: self._by_rings}, len(offsets))


@dataclass(frozen=True, eq=False)
class DistanceObservation:
    """A lone corner's size in the image. Far too weak for a claim, it only places the overlay."""

    group: str
    vertex: Array
    distance_m: float
    kind: str = "corner size"

    def rows(self, at: Estimate) -> Rows:
        def miss(moved: Estimate) -> Array:
            distance_m = np.linalg.norm(transform(moved.T_target_source, self.vertex))
            return np.array([(distance_m / self.distance_m - 1) / DISTANCE_SIGMA_SHARE])

        return numeric_rows(miss, at)
