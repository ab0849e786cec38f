"""A 2D lidar's line on a board's plane (Zhang and Pless, IROS 2004).

Each return's gap is `z` of `T_camera_board⁻¹ T_camera_lidar p`, less the board's warp and the
lidar's range errors. A line has two residuals: the mean of its gaps, and their slope along it.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.variables import POSE_KIND, Key, Noise, Values
from calib_nodes.features.faces import warp_shapes
from calib_nodes.geometry.poses import invert, perturbation_jacobian, transform, unit
from calib_nodes.methods.scanner.line_search import Crossing
from calib_nodes.rig.keys import POSE, RANGE
from calib_nodes.rig.lidar_model import range_terms

# What no number of returns averages away, as the print's shades and the steps of the range.
SHARED_M = 0.0005
LINE_ROWS = {
    Noise(f"line {kind}", least_scale=0.5): (np.array([row]), 1)
    for row, kind in enumerate(("distance", "direction"))
}


class LineOnBoard(Factor):
    def __init__(self, crossing: Crossing, print_key: Key, repeats: int) -> None:
        """`repeats` views show the board at this very place, and share their errors."""
        self.board = Key(POSE_KIND, f"board {crossing.board.number} in {crossing.view}")
        self._print, self._beams, self._sides_m = (
            print_key,
            crossing.line.beams,
            crossing.board.sides,
        )
        points, line = self._beams.points, crossing.line
        along = (points - points.mean(axis=0)) @ (line.ends[1] - line.ends[0])
        sigma_m = np.sqrt(repeats * (line.noise_m**2 / len(points) + SHARED_M**2))
        self._rows = np.array([along**0, along / along.std()]) / (len(points) * sigma_m)

    def linearize(self, values: Values) -> Linearization:
        gaps_m, jacobians = self.gaps_m(values)
        return Linearization(self._rows @ gaps_m, {k: self._rows @ J for k, J in jacobians.items()})

    def gaps_m(self, values: Values) -> tuple[Array, dict[Key, Array]]:
        """How far each return lies behind the board, and the Jacobians of that."""
        T, T_board, points = values[POSE], values[self.board], self._beams.points
        on_board, normal = transform(invert(T_board) @ T, points), T_board[:3, 2]
        facing = unit(points) @ (normal @ T[:3, :3])
        warps = warp_shapes((2 * on_board[:, :2] / self._sides_m).clip(-1, 1), 1.0)
        linear = {
            RANGE: -range_terms(facing, self._beams.darkness) * facing[:, None],
            self._print: np.pad(-warps, ((0, 0), (2, 0))),
        }
        jacobians = {
            POSE: normal @ perturbation_jacobian(T, points),
            self.board: -normal @ perturbation_jacobian(T_board, on_board),
        }
        return on_board[:, 2] + sum(J @ values[k] for k, J in linear.items()), jacobians | linear
