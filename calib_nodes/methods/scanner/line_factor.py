"""A 2D lidar's line on a board's plane (Zhang and Pless, IROS 2004).

Each return's gap is `z` of `T_camera_board⁻¹ T_camera_lidar p`, less the board's warp and the
lidar's range errors. A line has two residuals: the mean of its gaps, and their slope along it.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.variables import POSE_KIND, Key, Noise, Values
from calib_nodes.features.faces import warp_shapes
from calib_nodes.geometry.poses import dots, invert, lengths, perturbation_jacobian, transform, unit
from calib_nodes.methods.boards.lidar_corners import BEAM_WIDTH_BIAS
from calib_nodes.methods.scanner.line_search import Crossing
from calib_nodes.rig.keys import POSE, RANGE
from calib_nodes.rig.lidar_model import range_terms

# The σ that a line's returns share, from the print's shades and the quantisation of the range.
SHARED_M = 0.0005
LINE_ROWS = {
    Noise(f"line {kind}", least_scale=0.5): (np.array([row]), 1)
    for row, kind in enumerate(("distance", "direction"))
}
# The outward normals of a board's four sides, and the σ of a side's straightness.
SIDES, STRAIGHT_M = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]), 0.002
END_NOISE = Noise("line ends", least_scale=1.0)


class LineOnBoard(Factor):
    def __init__(self, crossing: Crossing, print_key: Key, repeats: int) -> None:
        """`repeats` counts the views of the board in this same pose, which share their errors."""
        self.board = Key(POSE_KIND, f"board {crossing.board.number} in {crossing.view}")
        self._print, self._beams, self._sides_m = (
            print_key,
            crossing.line.beams,
            crossing.board.sides,
        )
        points, line = self._beams.points, crossing.line
        self.centre = points.mean(axis=0)
        along = (points - self.centre) @ (line.ends[1] - line.ends[0])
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


class EndsOnOutline(Factor):
    """The distance from each end of the line to the nearest side of the board's outline.

    An end is where the last beam meets the board's plane. The outline is estimated too, as a print
    seldom fills its board.
    """

    noise, robust_block = END_NOISE, 1

    def __init__(self, crossing: Crossing, line: LineOnBoard, outline: Key, repeats: int) -> None:
        self._board, self._outline = line.board, outline
        points, self._ends = crossing.line.beams.points, crossing.line.ends
        step_rad = np.median(lengths(np.diff(unit(points), axis=0)))
        # The derivative of each end's outward position with respect to its beam's angle.
        outward = unit(self._ends - self._ends[::-1])
        by_angle_m = lengths(self._ends) / lengths(np.cross(unit(self._ends), outward))
        self._by_angle = outward * by_angle_m[:, None]
        # The outline lies anywhere between the last beam that hit and the first that missed.
        self._ends = self._ends + self._by_angle * step_rad / 2
        self._sigmas_m = repeats**0.5 * np.hypot(by_angle_m * step_rad / 12**0.5, STRAIGHT_M)

    def reaches_m(self, values: Values) -> Array:
        """(2, 4): how far each end lies from the board's centre toward each side."""
        return self._met(values)[1] @ SIDES.T

    def linearize(self, values: Values) -> Linearization:
        T, T_board = values[POSE], values[self._board]
        rays, met = self._met(values)
        beyond_m = met @ SIDES.T - values[self._outline]
        side = beyond_m.argmax(axis=1)
        # An end slides along its beam to stay on the plane.
        by_end = SIDES[side] - np.outer(dots(SIDES[side], rays) / rays[:, 2], [0, 0, 1])
        by_end = by_end @ T_board[:3, :3].T
        by_width = -dots(by_end @ T[:3, :3], self._by_angle)[:, None]
        jacobians = {
            POSE: np.einsum("ni,nij->nj", by_end, perturbation_jacobian(T, self._ends)),
            self._board: -np.einsum("ni,nij->nj", by_end, perturbation_jacobian(T_board, met)),
            self._outline: -np.eye(4)[side],
            BEAM_WIDTH_BIAS: by_width,
        }
        residuals = beyond_m.max(axis=1) + by_width @ values[BEAM_WIDTH_BIAS]
        return Linearization(
            residuals / self._sigmas_m,
            {k: J / self._sigmas_m[:, None] for k, J in jacobians.items()},
        )

    def _met(self, values: Values) -> tuple[Array, Array]:
        """In the board's frame: the beams' directions, and where they meet its plane."""
        T = invert(values[self._board]) @ values[POSE]
        rays, ends = unit(self._ends) @ T[:3, :3].T, transform(T, self._ends)
        return rays, ends - rays * (ends[:, 2] / rays[:, 2])[:, None]
