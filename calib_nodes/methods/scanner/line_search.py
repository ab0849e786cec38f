"""Finds which line of each whole scan lies on the board, with no initial guess.

A line on a plane gives two constraints, so three views give a pose. Many such triples are solved at
once, and each pose is scored by how many views then have a line on their board.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import (
    dots,
    error_deg_m,
    lengths,
    motion_jacobian,
    pose,
    rotation_matrix,
    unit,
)
from calib_nodes.methods.boards.image_board import ImageBoard
from calib_nodes.methods.scanner.lines import Line

# Three views fit several poses exactly, and it takes one more to choose.
MIN_VIEWS = 4
# The limits of a line's length, in diagonals of the print. A scan may cut only a corner, or the
# print may be on a far larger panel.
LENGTHS = (0.15, 3.0)
# The σ of a line's distance from its board under the given lens: a constant, plus a fraction of the
# range.
OFF_M, OFF_SHARE = 0.005, 0.005
DRAWS, TRIPLES, ROLLS, STEPS, FINISHED = 20_000, 400, 4, 8, 20
# In χ²: the cost of a view with no line, and the margin by which a rival is ruled out.
MISSED, RIVAL = 16.0, 16.0
SAME_DEG, SAME_M = 25.0, 0.05
# From 0.4 to 2.5 times the stated size. The fit itself takes up an error of one step.
OTHER_SCALES = 1.1 ** np.array([*range(-10, -1), *range(2, 11)])


class Crossing(NamedTuple):
    """A line that may be where the scan crosses a board."""

    view: str
    board: ImageBoard
    line: Line

    @property
    def reach_m(self) -> float:
        """1σ of the line's middle from the board's centre."""
        return max(float(lengths(self.board.sides)), self.line.length_m) / 3


@dataclass(frozen=True, eq=False)
class Answer:
    T_camera_lidar: Array
    crossings: Sequence[Crossing]
    cost: float


def possible_crossings(
    view: str, boards: Sequence[ImageBoard], lines: Sequence[Line], apart_m: float
) -> list[Crossing]:
    return [
        Crossing(view, board, line)
        for board in boards
        for line in lines
        if LENGTHS[0] < line.length_m / lengths(board.sides) < LENGTHS[1]
        and abs(lengths(line.ends.mean(axis=0)) - lengths(board.T_camera_board[:3, 3])) < apart_m
    ]


def better_scale(
    possible: Sequence[Crossing], apart_m: float, answers: Sequence[Answer]
) -> float | None:
    """The ratio of the print's true size to the stated one, if another size fits far more views.

    At a wrong size, some of the boards may still fit by chance, and give a wrong pose.
    """
    boards = len({each.board for each in possible})
    cost = answers[0].cost if answers else MISSED * boards
    if cost < MISSED * boards / 4:
        return None
    others = [(a.cost, s) for s in OTHER_SCALES for a in search(possible, apart_m, s)[:1]]
    least, scale = min(others, default=(np.inf, 1.0))
    return float(scale) if least < min(cost / 2, cost - 2 * MISSED) else None


def search(possible: Sequence[Crossing], apart_m: float, scale: float = 1.0) -> list[Answer]:
    """The best answer, and any other that the views do not rule out."""
    if len({each.view for each in possible}) < MIN_VIEWS:
        return []
    table = _Table(possible, apart_m, scale)
    triples = table.triples().repeat(ROLLS, axis=0)
    if not len(triples):
        return []
    T = table.refined(table.starts(triples), triples, np.ones(triples.shape))
    T = T[np.argsort(table.best_lines(T, 2.0)[1].sum(axis=1))[:FINISHED]]
    for slack in (3.0, 2.0, 1.0):
        chosen, costs = table.best_lines(T, slack)
        T = table.refined(T, chosen, costs < MISSED)
    answers = [
        Answer(own, [possible[k] for k in chosen[costs < MISSED]], float(costs.sum()))
        for own, chosen, costs in zip(T, *table.best_lines(T, 1.0), strict=True)
    ]
    kept: list[Answer] = []
    for each in sorted(answers, key=lambda answer: answer.cost):
        gaps = (error_deg_m(each.T_camera_lidar, other.T_camera_lidar)[0] for other in kept)
        is_rival = not kept or each.cost < kept[0].cost + RIVAL
        if is_rival and min(gaps, default=np.inf) > SAME_DEG:
            kept.append(each)
    least = max(MIN_VIEWS, len(table.by_board) / 2)
    return kept if len(kept[0].crossings) >= least else []


class _Table:
    """The possible crossings as arrays, for evaluating many poses at once."""

    def __init__(self, possible: Sequence[Crossing], apart_m: float, scale: float) -> None:
        self._ends = np.array([each.line.ends for each in possible])
        self._middles = self._ends.mean(axis=1)
        self._centres = scale * np.array([each.board.T_camera_board[:3, 3] for each in possible])
        self._normals = np.array([each.board.normal for each in possible])
        self._reaches_m, self._apart_m = np.array([each.reach_m for each in possible]), apart_m
        self._sigmas_m = OFF_M + OFF_SHARE * lengths(self._centres)
        boards = [each.board for each in possible]
        self._boards = np.array([boards.index(board) for board in boards])
        self.by_board = [np.flatnonzero(self._boards == k) for k in np.unique(self._boards)]

    def triples(self) -> Array:
        """Random triples of crossings, whose spacing by the lidar matches that by the camera."""
        # A line that many scans have in one place is more likely furniture.
        alike = (lengths(self._middles[:, None] - self._middles) < SAME_M).sum(axis=1)
        odds = alike**-2.0
        drawn = np.random.default_rng(0).choice(len(odds), (DRAWS, 3), p=odds / odds.sum())
        others = np.roll(drawn, 1, axis=1)
        by_lidar, by_camera = (
            lengths(p[drawn] - p[others]) for p in (self._middles, self._centres)
        )
        fits = np.abs(by_lidar - by_camera) < self._reaches_m[drawn] + self._reaches_m[others]
        drawn = np.sort(drawn[(fits & (self._boards[drawn] != self._boards[others])).all(axis=1)])
        return drawn[np.sort(np.unique(drawn, axis=0, return_index=True)[1])[:TRIPLES]]

    def starts(self, triples: Array) -> Array:
        """Initial poses: the lidar faces the boards as the camera does, at several rolls."""
        away = unit(np.cross(self._ends[:, 1] - self._ends[:, 0], [0, 0, 1.0]))
        ahead, facing = (unit(each[triples].sum(axis=1)) for each in (away, self._normals))
        rolls = 2 * np.pi / ROLLS * np.arange(len(triples))[:, None]
        R = rotation_matrix(facing * rolls) @ _axes(facing, 1) @ _axes(ahead, 2).swapaxes(1, 2)
        middles = np.einsum("nij,nj->ni", R, self._middles[triples].mean(axis=1))
        return pose(R, self._centres[triples].mean(axis=1) - middles)

    def refined(self, T: Array, chosen: Array, weights: Array) -> Array:
        for _ in range(STEPS):
            turned = self._ends[chosen] @ T[:, None, :3, :3].swapaxes(2, 3)
            residuals = self._residuals(turned + T[:, None, None, :3, 3], chosen)
            moves = motion_jacobian(turned)
            J = self._rows(np.moveaxis(moves, -1, 0), chosen) * weights[..., None]
            J = np.moveaxis(J, 0, 1).reshape(len(T), 6, -1)
            gradients = J @ (residuals * weights[..., None]).reshape(len(T), -1, 1)
            # The damping keeps a step to about a radian, or a metre.
            steps = -np.linalg.solve(J @ J.swapaxes(1, 2) + np.eye(6), gradients)[..., 0]
            T = pose(rotation_matrix(steps[:, :3]) @ T[:, :3, :3], T[:, :3, 3] + steps[:, 3:])
        return T

    def best_lines(self, T: Array, slack: float) -> tuple[Array, Array]:
        """For each pose and board: the crossing that fits best, and its χ² up to `MISSED`."""
        chosen, costs, origins = [], [], T[:, None, :3, 3]
        for own in self.by_board:
            ends = self._ends[own] @ T[:, None, :3, :3].swapaxes(2, 3) + origins[:, None]
            residuals = self._residuals(ends, own) / [slack, slack, 1, 1, 1]
            sees_front = dots(self._centres[own] - origins, self._normals[own][None]) > 0
            is_near = lengths(origins) < self._apart_m
            squares = np.where(sees_front & is_near, dots(residuals, residuals), MISSED)
            chosen.append(own[squares.argmin(axis=1)])
            costs.append(np.minimum(squares.min(axis=1), MISSED))
        return np.transpose(chosen), np.transpose(costs)

    def _residuals(self, ends: Array, chosen: Array) -> Array:
        return self._rows(ends - self._centres[chosen][..., None, :], chosen)

    def _rows(self, offsets: Array, chosen: Array) -> Array:
        """Five residuals each: both ends' distances from the plane, and the middle's offset."""
        normals = self._normals[chosen] / self._sigmas_m[chosen][..., None]
        off_plane = (offsets * normals[..., None, :]).sum(axis=-1)
        return np.concatenate(
            [off_plane, offsets.mean(axis=-2) / self._reaches_m[chosen][..., None]], axis=-1
        )


def _axes(firsts: Array, upright: int) -> Array:
    """Rotations with these first columns."""
    seconds = unit(np.cross(firsts, np.eye(3)[upright] + 1e-3))
    return np.stack([firsts, seconds, np.cross(firsts, seconds)], axis=2)
