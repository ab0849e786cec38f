"""Measured image edges as raw pixels, which stay valid when the lens model changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.features.image_edges import Edge
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import dots, lengths, unit

# A line fitted to a gently curved edge crosses it at these fractions of its length:
# the two Gauss-Legendre nodes.
GAUSS_SHARES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
NUDGE_RAD = 1e-5


@dataclass(frozen=True, eq=False)
class EdgePoints:
    """Two pixels on each edge, their unit normals, and the covariance along those, in px²."""

    pixels: Array
    normals: Array
    covariance: Array

    @classmethod
    def nearest(cls, edges: Sequence[Edge], lens: Intrinsics, pixels: Array) -> "EdgePoints":
        """The points on the edges that are nearest to `pixels`, which holds two for each edge.

        `lens` must be the one with which the edges were measured.
        """
        rays, planes = lens.unproject(pixels), np.repeat([edge.normal for edge in edges], 2, axis=0)
        rays = unit(rays - planes * dots(rays, planes)[:, None])
        nudges = NUDGE_RAD * np.array([0 * rays, np.cross(planes, rays), planes])
        on, along, beside = lens.project(rays + nudges)
        normals = unit((along - on)[:, ::-1] * [1, -1])
        px_per_rad = dots(beside - on, normals) / NUDGE_RAD
        normals, px_per_rad = normals * np.sign(px_per_rad)[:, None], lengths(px_per_rad[:, None])
        blocks = []
        for edge, own in zip(edges, rays.reshape(-1, 2, 3), strict=True):
            shares = np.linalg.lstsq(edge.rays.T, own.T, rcond=None)[0].T
            blocks.append(shares @ edge.covariance @ shares.T)
        return cls(on, normals, block_diag(*blocks) * np.outer(px_per_rad, px_per_rad))
