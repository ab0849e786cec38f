"""A trihedron's edges against their image lines, as factors on the rig."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.variables import Noise, Values
from calib_nodes.features.cloud_edges import CREASE_INSET
from calib_nodes.features.edge_points import EdgePoints
from calib_nodes.geometry.poses import dots, lengths, perturbation_jacobian, transform, unit
from calib_nodes.methods.boxes.correspondence import Correspondence
from calib_nodes.rig.keys import POSE

CORNER_NOISE = Noise("corners", 6.0, least_scale=1.0)
# The σ of one crease's inset about `CREASE_INSET`, which all creases share.
CREASE_SIGMA_M = 0.0005
# The relative σ of a distance from apparent size. Either sensor may see only part of an edge.
DISTANCE_SIGMA_SHARE = 0.3


@dataclass(frozen=True)
class CornerNoise:
    edge_px: float
    # How many views show this corner from the same place, and so share its errors.
    repeats: int = 1


class CornerFactor(Factor):
    """The pixel distances of two points on each edge from that edge's image line.

    The planes' noise correlates all these residuals, so they are whitened with one full covariance.
    That is equivalent to estimating the planes together with the rig.
    """

    noise = CORNER_NOISE

    def __init__(self, found: Correspondence, about: Values, noise: CornerNoise) -> None:
        corner, seen, camera = found.corner, list(found.edges), found.camera
        self.robust_block = 2 * len(seen)
        self._camera, self._faces = camera, corner.faces
        self._points = corner.points(found.measured_at_m)[seen].reshape(-1, 3)
        self._by_planes = corner.point_jacobians(found.measured_at_m)[seen].reshape(-1, 3, 9)
        planes = corner.planes
        self._inward = -(planes * lengths(planes)[:, None]).ravel() * corner.convex
        pixels, _, by_point = camera.observe(self._points, about)
        self._lines = EdgePoints.nearest(list(found.edges.values()), found.lens, pixels)
        by_point = np.einsum("ni,nij->nj", self._lines.normals, by_point)
        by_planes = np.einsum("ni,nij->nj", by_point, self._by_planes)
        covariance = noise.repeats * (
            by_planes @ corner.faces.covariance @ by_planes.T
            + self._lines.covariance
            + np.diag(noise.edge_px**2 + (CREASE_SIGMA_M * lengths(by_point)) ** 2)
        )
        self._whitener = np.linalg.inv(np.linalg.cholesky(covariance))

    def offsets_px(self, values: Values) -> Array:
        return np.linalg.solve(self._whitener, self.linearize(values).residuals)

    def linearize(self, values: Values) -> Linearization:
        shift = self._faces.shift(values) + self._inward * values[CREASE_INSET]
        points = self._points + self._by_planes @ shift
        pixels, jacobians, by_point = self._camera.observe(points, values)
        across = self._lines.normals
        by_planes = np.einsum("ni,nij,njk->nk", across, by_point, self._by_planes)
        jacobians = {key: np.einsum("ni,nij->nj", across, J) for key, J in jacobians.items()}
        jacobians |= {key: by_planes @ J for key, J in self._faces.by_lidar.items()}
        jacobians[CREASE_INSET] = by_planes @ self._inward[:, None]
        return Linearization(
            self._whitener @ dots(across, pixels - self._lines.pixels),
            {key: self._whitener @ J for key, J in jacobians.items()},
        )


@dataclass(frozen=True, eq=False)
class DistanceFactor(Factor):
    """A single corner's distance from the camera, as estimated from its size in the image.

    It is far too weak to determine an axis, and serves only to place the overlay.
    """

    vertex: Array
    distance_m: float

    def linearize(self, values: Values) -> Linearization:
        seen = transform(values[POSE], self.vertex[None])
        jacobian = unit(seen) @ perturbation_jacobian(values[POSE], self.vertex)
        sigma_m = DISTANCE_SIGMA_SHARE * self.distance_m
        return Linearization(
            (lengths(seen) - self.distance_m) / sigma_m, {POSE: jacobian / sigma_m}
        )
