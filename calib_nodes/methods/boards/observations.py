"""A board, as both sensors saw it, as rows for the solver."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.features.image_edges import Edge
from calib_nodes.features.ring_bias import RING_BIAS
from calib_nodes.geometry.poses import perturbation_jacobian, skew, transform, unit
from calib_nodes.methods.boards.matching import Match
from calib_nodes.methods.boards.rectangle import Rectangle
from calib_nodes.observations.observation import Observation, Rows
from calib_nodes.rig.estimate import Estimate

FATTENING_RAD = np.radians(0.06)
UNCONFIRMED_M, BOARD_SPAN_M = 0.06, 1.0
# 1σ for each metre of misfit. The patterns' places rest on directions, which a lidar has better.
RANGE_DOUBT, PLACE_DOUBTS = 2.0, np.array([1 / BOARD_SPAN_M] * 3 + [0.1, 0.1, 1.0]) / 2
MAX_SHAPE_DOUBT_M = 0.02
EDGE_SIGMA_PX = 0.12
# A board is never quite flat, square or thin.
BUILD_SIGMA_M = 0.0005
# With no intensity, the outline stands in for a pattern that may not be at its centre.
OFF_CENTRE_M = 0.008
# The three kinds of a checkerboard's residuals fail differently, so each has its own noise.
CHECKER_KINDS = {
    "board tilt": slice(0, 2),
    "board distance": slice(2, 3),
    "board place": slice(3, 6),
}


@dataclass(frozen=True)
class Doubts:
    """1σ of the errors that all boards share."""

    ring_bias_m: float
    # Each ring's share of all the boards' points.
    ring_shares: Array
    # The boards' mean place, in the lidar's frame.
    middle: Array
    # Whether nothing confirms the boards' places.
    unconfirmed: bool = False
    # How far the lidar's points miss the camera's planes, beyond their noise. It shows an error in
    # one sensor's own calibration, of which no number of views can say more.
    misfit_m: float = 0.0
    repeats: int = 1

    @property
    def of_transform(self) -> Array:
        shift_m = np.linalg.norm(
            [UNCONFIRMED_M * self.unconfirmed, self.misfit_m / 2, self.ring_bias_m / 4]
        )
        return np.repeat([self.misfit_m / 4 / BOARD_SPAN_M, shift_m], 3)

    def moving(self, corners: Array, T: Array) -> Array:
        """How corners move with a turn about the boards' middle, and with a shift."""
        return perturbation_jacobian(T, corners - self.middle).reshape(12, 6)


@dataclass(frozen=True, eq=False)
class SeenEdges:
    """A plain board's sides in one camera, by the lidar's numbering."""

    edges: Mapping[int, Edge]
    focal_px: float
    # For a stereo pair's other camera.
    T_seer_camera: Array


@dataclass(frozen=True, eq=False)
class _CornerRows:
    """Residuals that are linear in the lidar's four corners, taken into the camera's frame."""

    kind: str
    group: str
    corners: Array
    slopes: Array
    offsets: Array
    shared: Mapping[str, Array]

    def rows(self, at: Estimate) -> Rows:
        T = at.T_target_source
        residuals = self.slopes @ transform(T, self.corners).ravel() - self.offsets
        jacobian = self.slopes @ perturbation_jacobian(T, self.corners).reshape(12, 6)
        return Rows(residuals, np.pad(jacobian, ((0, 0), (0, 1))), self.shared, len(residuals))

    def sharing(self, name: str, moving: Array) -> "_CornerRows":
        """With one more error that all boards share. `moving` is its 1σ on the corners."""
        return replace(self, shared={**self.shared, name: self.slopes @ moving})

    def part(self, kind: str, rows: slice) -> "_CornerRows":
        shared = {name: slopes[rows] for name, slopes in self.shared.items()}
        return replace(
            self, kind=kind, slopes=self.slopes[rows], offsets=self.offsets[rows], shared=shared
        )


def checkerboard_observations(match: Match, T: Array, doubts: Doubts) -> list[Observation]:
    """The difference between the two sensors' poses of the board."""
    centre, normal = match.corners.mean(axis=0), match.image.normal
    moving = np.concatenate([-skew(match.corners - centre), np.tile(np.eye(3), (4, 1, 1))], axis=2)
    first = unit(match.corners[1] - match.corners[0])
    second, zero = np.cross(normal, first), np.zeros(3)
    modes = np.block(
        [
            [first, zero],
            [second, zero],
            [zero, normal],
            [normal, zero],
            [zero, first],
            [zero, second],
        ]
    )
    slopes = modes @ np.linalg.pinv(moving.reshape(12, 6))
    covariance = modes @ np.asarray(match.image.covariance) @ modes.T
    covariance += np.diag([0, 0, 0, 0, 1, 1]) * (OFF_CENTRE_M * match.lidar.is_outline) ** 2
    offsets = slopes @ match.corners.ravel()
    whole = _whitened(match.view, match.lidar, T, slopes, offsets, covariance, doubts)
    return _with_misfit(whole, T, doubts)


def _with_misfit(whole: _CornerRows, T: Array, doubts: Doubts) -> list[Observation]:
    """Where planes and patterns disagree, either may be out, and in the same way on every board."""
    # Its mean shift stays in the transform, as the result is for the cloud as it is.
    along_beams = (unit(whole.corners) - unit(doubts.middle)) @ T[:3, :3].T
    moving = doubts.moving(whole.corners, T) * min(doubts.misfit_m, MAX_SHAPE_DOUBT_M)
    whole = whole.sharing("range", along_beams.reshape(12, 1) * RANGE_DOUBT * doubts.misfit_m)
    tilt, distance, place = (whole.part(kind, rows) for kind, rows in CHECKER_KINDS.items())
    return [
        tilt.sharing("lean", moving[:, :3] / BOARD_SPAN_M),
        distance,
        place.sharing("place", moving * PLACE_DOUBTS),
    ]


def edge_observation(
    view: str, lidar: Rectangle, seen: list[SeenEdges], T: Array, doubts: Doubts
) -> Observation:
    """How far each lidar corner lies from the planes of the image lines that should meet there."""
    slopes, offsets, blocks = [], [], []
    range_m = np.linalg.norm(transform(T, lidar.centre))
    for camera in seen:
        for side, edge in camera.edges.items():
            for corner in (side, (side + 1) % 4):
                slopes.append(
                    np.outer(np.eye(4)[corner], edge.normal @ camera.T_seer_camera[:3, :3]).ravel()
                )
                offsets.append(-edge.normal @ camera.T_seer_camera[:3, 3])
            blocks.append(
                range_m**2 * (edge.covariance + (EDGE_SIGMA_PX / camera.focal_px) ** 2 * np.eye(2))
            )
    return _whitened(
        view, lidar, T, np.array(slopes), np.array(offsets), block_diag(*blocks), doubts
    )


def _whitened(
    view: str,
    lidar: Rectangle,
    T: Array,
    slopes: Array,
    offsets: Array,
    covariance: Array,
    doubts: Doubts,
) -> _CornerRows:
    by_lidar = slopes @ np.einsum("ij,kjl->kil", T[:3, :3], lidar.slopes).reshape(12, 8)
    covariance = (
        covariance + by_lidar @ lidar.covariance @ by_lidar.T + BUILD_SIGMA_M**2 * slopes @ slopes.T
    )
    whitener = np.linalg.inv(np.linalg.cholesky(doubts.repeats * covariance))
    by_rings = by_lidar[:, :3] @ lidar.panel.ring_slopes
    # A bias that all rings share stays: users project and fuse the cloud as it is.
    by_rings = np.pad(by_rings, ((0, 0), (0, len(doubts.ring_shares) - by_rings.shape[1])))
    by_rings -= np.outer(by_rings.sum(axis=1), doubts.ring_shares)
    moving = slopes @ doubts.moving(lidar.corners, T)
    shared = {
        RING_BIAS: by_rings * doubts.ring_bias_m,
        "fattening": by_lidar[:, 3:] @ lidar.fattening[:, None] * FATTENING_RAD,
        "unconfirmed": moving * doubts.of_transform,
    }
    shared = {name: whitener @ part for name, part in shared.items()}
    return _CornerRows(
        "board edges", view, lidar.corners, whitener @ slopes, whitener @ offsets, shared
    )
