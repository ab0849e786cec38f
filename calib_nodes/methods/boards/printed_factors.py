"""One view of a printed target as factors. The board's pose in the camera's frame is a variable."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, Linearization, split_rows
from calib_nodes.estimation.variables import POSE_KIND, Key, Noise, Prior, Values
from calib_nodes.features.faces import warp_shapes
from calib_nodes.geometry.poses import motion_jacobian, perturbation_jacobian, transform, unit
from calib_nodes.methods.boards.board_fit import BoardFactors
from calib_nodes.methods.boards.lidar_corners import LidarCorners
from calib_nodes.methods.boards.matching import Match
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.keys import LENS, POSE

# An initial value. The real noise is estimated from the corners' residuals.
CORNER_SIGMA_PX = 0.2
GRID_NOISE = Noise("checkerboard corners", least_scale=0.4)
# The print's relative errors of scale and aspect, then two bows and a twist in metres. Printers are
# off by some 0.3%, and a board may warp by 15 mm in a metre.
PRINT = Key("print")
PRINT_PRIOR = Prior([0.003, 0.001, 0.002, 0.002, 0.001], heavy_tailed=True)
# This is eight times a printer's usual scale error, so beyond it the stated size is wrong.
WRONG_SIZE_SHARE = 0.025
# The σ of the pattern's offset from the board's centre, for when the lidar sees only the outline.
OFF_CENTRE_M = 0.008
# These kinds of residual fail differently, so each has its own noise.
POSE_ROWS = {
    Noise(f"board {kind}", 3.0, least_scale=1.0): (np.array(rows), len(rows))
    for kind, rows in (("tilt", [0, 1]), ("distance", [2]), ("place", [3, 4, 5]), ("size", [6]))
}


@dataclass(frozen=True, eq=False)
class GridFactor(Factor):
    """The reprojection of the target's points."""

    board: Key
    print_key: Key
    extent_m: Array
    camera: CameraModel
    grid_m: Array
    pixels: Array
    sigma_px: float
    noise = GRID_NOISE
    robust_block = 2

    def linearize(self, values: Values) -> Linearization:
        by_print = np.zeros((len(self.grid_m), 3, 5))
        by_print[..., 0], by_print[..., 1] = self.grid_m, self.grid_m * [0.5, -0.5, 0.0]
        by_print[:, 2, 2:] = warp_shapes(2 * self.grid_m[:, :2] / self.extent_m, 1.0)
        T, points = values[self.board], self.grid_m + by_print @ values[self.print_key]
        pixels, by_point, by_lens = self.camera.project(transform(T, points), values[LENS])
        jacobians = {
            self.board: by_point @ perturbation_jacobian(T, points),
            LENS: by_lens,
            self.print_key: by_point @ T[:3, :3] @ by_print,
        }
        return Linearization(
            (pixels - self.pixels).ravel() / self.sigma_px,
            {key: J.reshape(pixels.size, -1) / self.sigma_px for key, J in jacobians.items()},
        )


class BoardPoseFactor(Factor):
    """The lidar's pose and size of the board minus the camera's.

    The seven residuals are two tilts, the distance, the pose within the plane, and the size. A
    range offset also enlarges the board, which distinguishes it from a translation of the lidar.
    """

    def __init__(
        self, board: Key, print_key: Key, match: Match, R_camera_lidar: Array, repeats: int
    ) -> None:
        self._board, self._lidar = board, LidarCorners.of(match.lidar)
        T, self._print = match.image.T_camera_board, print_key
        self._corners = (match.corners - T[:3, 3]) @ T[:3, :3]
        centred = match.corners - T[:3, 3]
        first, normal, zero = unit(centred[1] - centred[0]), match.image.normal, np.zeros(3)
        second = np.cross(normal, first)
        tilts, shifts = (
            (first, second, zero, normal, zero, zero),
            (zero, zero, normal, zero, first, second),
        )
        modes = np.hstack([tilts, shifts]) @ np.linalg.pinv(motion_jacobian(centred).reshape(12, 6))
        modes = np.vstack([modes, centred.ravel() / np.sum(centred**2)])
        by_lidar = modes @ np.kron(np.eye(4), R_camera_lidar)
        covariance = by_lidar @ self._lidar.covariance @ by_lidar.T
        covariance += (
            np.diag([0, 0, 0, 0, OFF_CENTRE_M, OFF_CENTRE_M, 1]) ** 2 * match.lidar.is_outline
        )
        self._rows = np.linalg.solve(np.linalg.cholesky(repeats * covariance), modes)

    def linearize(self, values: Values) -> Linearization:
        T, T_board, corners = values[POSE], values[self._board], self._lidar.at(values)
        by_corners = self._rows @ np.kron(np.eye(4), T[:3, :3])
        jacobians = {key: by_corners @ J for key, J in self._lidar.jacobians.items()}
        jacobians[POSE] = self._rows @ perturbation_jacobian(T, corners).reshape(12, 6)
        printed = self._corners * (1 + values[self._print][0])
        jacobians[self._board] = -self._rows @ perturbation_jacobian(T_board, printed).reshape(
            12, 6
        )
        by_scale = -self._rows @ (self._corners @ T_board[:3, :3].T).ravel()
        jacobians[self._print] = np.outer(by_scale, np.eye(5)[0])
        gaps = transform(T, corners) - transform(T_board, printed)
        return Linearization(self._rows @ gaps.ravel(), jacobians)


def board_key(match: Match) -> Key:
    return Key(POSE_KIND, f"board {match.image.number} in {match.view}")


def printed_factors(
    match: Match, print_key: Key, camera: CameraModel, T: Array, repeats: int
) -> BoardFactors:
    board, image, sigma_px = board_key(match), match.image, CORNER_SIGMA_PX * repeats**0.5
    grid = GridFactor(board, print_key, image.sides, camera, image.grid_m, image.pixels, sigma_px)
    return BoardFactors(
        split_rows(BoardPoseFactor(board, print_key, match, T[:3, :3], repeats), POSE_ROWS),
        [grid],
        {board: image.T_camera_board, print_key: np.zeros(5)},
        {print_key: PRINT_PRIOR},
    )
