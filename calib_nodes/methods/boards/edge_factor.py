"""A plain board's sides against their image lines, in one camera or both of a stereo pair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.variables import Key, Noise, Values
from calib_nodes.features.edge_points import GAUSS_SHARES, EdgePoints
from calib_nodes.features.image_edges import Edge
from calib_nodes.geometry.poses import dots, perturbation_jacobian, transform
from calib_nodes.methods.boards.lidar_corners import LidarCorners
from calib_nodes.methods.boards.rectangle import Rectangle
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.keys import POSE

EDGE_SIGMA_PX = 0.12
EDGE_NOISE = Noise("board edges", 6.0, least_scale=1.0)
PARTNER_LENS = Key("lens", "stereo partner")


@dataclass(frozen=True, eq=False)
class SeenEdges:
    """A plain board's sides as one camera sees them, keyed by the lidar's side numbers."""

    edges: Mapping[int, Edge]
    camera: CameraModel
    lens: Key
    # The identity, except for the second camera of a stereo pair.
    T_seer_camera: Array

    @property
    def shares(self) -> Array:
        """The weights of the four corners that give two points on each side."""
        ends = np.eye(4)[np.array([[side, (side + 1) % 4] for side in self.edges])]
        return (np.column_stack([1 - GAUSS_SHARES, GAUSS_SHARES]) @ ends).reshape(-1, 4)


class EdgeFactor(Factor):
    noise = EDGE_NOISE

    def __init__(self, lidar: Rectangle, seen: Sequence[SeenEdges], T: Array, repeats: int) -> None:
        self._lidar, self._seen, self._lines = LidarCorners.of(lidar), seen, []
        for each in seen:
            lens = each.camera.given
            pixels = lens.project(transform(each.T_seer_camera @ T, each.shares @ lidar.corners))
            self._lines.append(EdgePoints.nearest(list(each.edges.values()), lens, pixels))
        by_corners = self._offsets({POSE: T, **{each.lens: np.zeros(9) for each in seen}})[1]
        covariance = by_corners @ self._lidar.covariance @ by_corners.T
        covariance += block_diag(*[lines.covariance for lines in self._lines])
        covariance += EDGE_SIGMA_PX**2 * np.eye(len(covariance))
        self._whitener = np.linalg.inv(np.linalg.cholesky(repeats * covariance))
        self.robust_block = len(covariance)

    def linearize(self, values: Values) -> Linearization:
        (offsets_px, jacobians), _ = self._offsets(values)
        whitened = {key: self._whitener @ J for key, J in jacobians.items()}
        return Linearization(self._whitener @ offsets_px, whitened)

    def _offsets(self, values: Values) -> tuple[Linearization, Array]:
        """The point-to-line distances in pixels, and their Jacobian for the lidar's corners."""
        T, corners, parts, by_lenses = values[POSE], self._lidar.at(values), [], []
        for each, lines in zip(self._seen, self._lines, strict=True):
            points = transform(each.T_seer_camera @ T, each.shares @ corners)
            pixels, by_point, by_lens = each.camera.project(points, values[each.lens])
            across = np.einsum("ni,nij->nj", lines.normals, by_point) @ each.T_seer_camera[:3, :3]
            by_seen = (each.shares[:, :, None] * across[:, None]).reshape(-1, 12)
            parts.append(np.column_stack([dots(lines.normals, pixels - lines.pixels), by_seen]))
            by_lenses.append(np.einsum("ni,nij->nj", lines.normals, by_lens))
        rows = np.vstack(parts)
        by_corners = rows[:, 1:] @ np.kron(np.eye(4), T[:3, :3])
        jacobians = {key: by_corners @ J for key, J in self._lidar.jacobians.items()}
        jacobians[POSE] = rows[:, 1:] @ perturbation_jacobian(T, corners).reshape(12, 6)
        lenses = np.split(block_diag(*by_lenses), len(self._seen), axis=1)
        jacobians |= {each.lens: J for each, J in zip(self._seen, lenses, strict=True)}
        return Linearization(rows[:, 0], jacobians), by_corners
