"""A trihedron as the lidar sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.ring_bias import RingEvidence
from calib_nodes.geometry.poses import unit


def vertex_and_edges(planes: Array, convex: bool) -> tuple[Array, Array]:
    """Where planes (..., 3, 3) meet, and unit edges as rows. Edge k is the one not on face k."""
    inverse = np.linalg.inv(planes)
    # A box's edges run away behind the third face; a room's come forward from it.
    edges = unit(np.swapaxes(inverse, -1, -2)) * (1 if convex else -1)
    return inverse.sum(-1), edges


@dataclass(frozen=True, eq=False)
class Corner:
    """Three planes, not assumed square to one another, fitted as if no ring had a bias."""

    planes: Array
    convex: bool
    lengths_m: Array
    # Of the nine numbers in `planes`: their covariance, and how each ring's bias moves them.
    covariance: Array
    ring_slopes: Array
    rings: RingEvidence

    @cached_property
    def vertex(self) -> Array:
        return vertex_and_edges(self.planes, self.convex)[0]

    @cached_property
    def edges(self) -> Array:
        return vertex_and_edges(self.planes, self.convex)[1]

    def points(self, distances_m: Array) -> Array:
        """The points (3, n, 3) at distances (3, n) along each edge."""
        return self.vertex + distances_m[..., None] * self.edges[:, None]

    def point_slopes(self, distances_m: Array) -> Array:
        """How those points move with the planes: shape (3, n, 3, 9)."""
        vertex_slopes, edge_slopes = self._slopes
        return vertex_slopes + distances_m[..., None, None] * edge_slopes[:, None]

    def plane_covariance(self, ring_bias_m: float) -> Array:
        """With the rings' biases as one more unknown error."""
        return self.covariance + ring_bias_m**2 * self.ring_slopes @ self.ring_slopes.T

    def edge_sigma_rad(self, ring_bias_m: float) -> Array:
        slopes = self._slopes[1]
        return np.sqrt(
            np.einsum("kij,jl,kil->k", slopes, self.plane_covariance(ring_bias_m), slopes)
        )

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        step = 1e-7
        nudged = self.planes + step * np.eye(9).reshape(9, 3, 3)
        vertices, edges = vertex_and_edges(nudged, self.convex)
        return (vertices - self.vertex).T / step, np.moveaxis(edges - self.edges, 0, -1) / step
