"""Measured image edges as raw pixels, which hold under any lens."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.features.image_edges import Edge
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import dots, lengths, unit

# A line that is fitted to a gently bent edge meets it at these shares of its length.
GAUSS_SHARES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
NUDGE_RAD = 1e-5


@dataclass(frozen=True, eq=False)
class EdgePoints:
    """Two on each edge: pixels, unit normals in the image, and the covariance along those."""

    pixels: Array
    normals: Array
    covariance: Array

    @classmethod
    def nearest(cls, edges: Sequence[Edge], lens: Intrinsics, pixels: Array) -> "EdgePoints":
        """To these pixels, two for each edge. `lens` is the one that the edges were measured by."""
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
