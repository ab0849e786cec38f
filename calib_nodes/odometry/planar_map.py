"""A 2D lidar's latest scans as one map, and point-to-line registration against it.

A point or a direction in the plane is a complex number. A pose is x, y and the heading.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array

CELL_M, KEPT_SCANS = 0.06, 25
# So many neighbours give a point's line, if they are no thicker than this share of their length.
NEIGHBOURS, THICKEST = 7, 0.3
# A return's usual distance from its line. One that is farther from any point than the reach is new.
NOISE_M, REACH_M = 0.02, 0.4
MAX_STEPS, SETTLED_M = 30, 5e-4


class Fit(NamedTuple):
    pose: Array
    # The share of the returns that lie on the map, each counted by its robust weight.
    overlap: float
    # How well travel is held in its weakest direction, as a share of the strongest.
    information_ratio: float


def placed(pose: Array, points: Array) -> Array:
    """`pose` is one for all points, or a column for each."""
    return pose[0] + 1j * pose[1] + np.exp(1j * pose[2]) * points


class PlanarMap:
    def __init__(self, scans: Iterable[Array] = ()) -> None:
        self._scans = deque(scans, KEPT_SCANS)
        if self._scans:
            self._build()

    def insert(self, points: Array) -> None:
        self._scans.append(points)
        self._build()

    def register(self, points: Array, guess: Array, off_m: float = NOISE_M) -> Fit:
        """The guess may misplace the returns by `off_m`. The kernel narrows from that."""
        pose, range_m = guess.copy(), np.median(np.abs(points))
        for _ in range(MAX_STEPS):
            world = placed(pose, points)
            normals, gaps_m, weights = self._matched(world, off_m)
            by_heading = (1j * (world - pose[0] - 1j * pose[1]) * normals.conj()).real
            J = np.column_stack([normals.real, normals.imag, by_heading])
            information = J.T @ (J * weights[:, None])
            # The guess holds what no line does, with the weight of one return.
            step = -np.linalg.solve(information + np.eye(3), J.T @ (weights * gaps_m))
            pose += step
            moved_m = np.abs(step) @ [1, 1, range_m]
            if off_m == NOISE_M and moved_m < SETTLED_M:
                break
            off_m = max(off_m / 2, NOISE_M) if moved_m < off_m / 4 else off_m
        weakest, strongest = np.linalg.eigvalsh(information[:2, :2])
        return Fit(pose, float(weights.mean()), float(weakest / max(strongest, 1e-9)))

    def overlap(self, points: Array, pose: Array) -> float:
        return float(self._matched(placed(pose, points), NOISE_M)[2].mean())

    def _matched(self, world: Array, off_m: float) -> tuple[Array, Array, Array]:
        """Each return's line's normal, or zero if it has none; its gap; and its robust weight."""
        nearest = self._tree.query(_rows(world), 1, 0, 2, REACH_M + 2 * off_m)[1]
        normals, offsets = self._normals[nearest], world - self._points[nearest]
        gaps_m = np.where(normals != 0, (offsets * normals.conj()).real, np.abs(offsets) / 2)
        return normals, gaps_m, (1 + (gaps_m / (2 * off_m)) ** 2) ** -2

    def _build(self) -> None:
        # Few lidars are 2D, and the others' odometry node is spared scipy.
        from scipy.spatial import cKDTree

        points = np.concatenate(self._scans)
        cell = np.unique(np.round(points / CELL_M), return_inverse=True)[1]
        counts = np.bincount(cell)
        points = (np.bincount(cell, points.real) + 1j * np.bincount(cell, points.imag)) / counts
        self._tree = cKDTree(_rows(points))
        near = self._tree.query(_rows(points), range(1, min(NEIGHBOURS, len(points)) + 1))[1]
        # A cell's border may run along a wall. The neighbours' mean puts its halves together again.
        weights = counts[near] / counts[near].sum(axis=1, keepdims=True)
        centres = (weights * points[near]).sum(axis=1)
        offsets = points[near] - centres[:, None]
        # The mean of z² points along twice the line's angle.
        along, spread = (weights * offsets**2).sum(axis=1), (weights * np.abs(offsets) ** 2).sum(1)
        is_line = spread - np.abs(along) < THICKEST**2 * (spread + np.abs(along))
        normals = is_line * 1j * np.exp(0.5j * np.angle(along))
        # The last of each stands for no neighbour.
        self._points = np.append(np.where(is_line, centres, points), 1e9)
        self._normals = np.append(normals, 0.0)


def _rows(points: Array) -> Array:
    return np.column_stack([points.real, points.imag])
