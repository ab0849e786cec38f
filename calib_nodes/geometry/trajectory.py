"""A sensor's poses over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert, pose, rotation_matrix, rotation_vector


@dataclass(frozen=True)
class Trajectory:
    """One unbroken track of at least two poses, with strictly rising int64 stamps."""

    stamps_ns: Array
    T_world_sensor: Array

    @classmethod
    def joined(cls, tracks: Sequence["Trajectory"]) -> "Trajectory":
        """Concatenate disjoint tracks, given in time order. Poses in the gaps mean nothing."""
        return cls(
            np.concatenate([track.stamps_ns for track in tracks]),
            np.concatenate([track.T_world_sensor for track in tracks]),
        )

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def covers(self, stamps_ns: Array) -> Array:
        return (stamps_ns >= self.stamps_ns[0]) & (stamps_ns <= self.stamps_ns[-1])

    def at(self, stamps_ns: Array) -> Array:
        """Poses at these stamps, at constant speed between samples and beyond the ends."""
        before = np.searchsorted(self.stamps_ns[1:-1], stamps_ns)
        begin, end = self.stamps_ns[before], self.stamps_ns[before + 1]
        share = ((stamps_ns - begin) / (end - begin))[:, None]
        first, second = self.T_world_sensor[before], self.T_world_sensor[before + 1]
        return pose(
            first[:, :3, :3] @ rotation_matrix(share * self._turns[before]),
            first[:, :3, 3] + share * (second[:, :3, 3] - first[:, :3, 3]),
        )

    def rates(self, stamps_ns: Array, span_ns: int) -> Array:
        """Angular and linear velocity (n, 6) in the sensor's axes,
        by differences over ±`span_ns`.
        """
        around_ns = np.add.outer([-span_ns, 0, span_ns], stamps_ns).ravel()
        before, now, after = self.at(around_ns).reshape(3, -1, 4, 4)
        change = invert(now) @ (after - before) / (2e-9 * span_ns)
        return np.column_stack([change[:, [2, 0, 1], [1, 2, 0]], change[:, :3, 3]])

    def smoothed(self, parts: int = 4) -> "Trajectory":
        """Subdivide each step along a cubic.
        Linear interpolation cuts corners where a turn begins.
        """
        steps_ns, T = np.diff(self.stamps_ns), self.T_world_sensor
        changes, spans = np.hstack([self._turns, np.diff(T[:, :3, 3], axis=0)]), steps_ns[:, None]
        speeds = changes / spans
        inner = (speeds[:-1] * spans[1:] + speeds[1:] * spans[:-1]) / (spans[:-1] + spans[1:])
        at_poses = np.vstack([speeds[:1], inner, speeds[-1:]])
        s = (np.arange(parts) / parts)[:, None, None]
        early, late = (ends * spans - changes for ends in (at_poses[:-1], at_poses[1:]))
        moves = (s * changes + s * (1 - s) * ((1 - s) * early - s * late)).swapaxes(0, 1)
        turned = rotation_matrix(moves[..., :3].reshape(-1, 3)).reshape(-1, parts, 3, 3)
        fine = pose(T[:-1, None, :3, :3] @ turned, T[:-1, None, :3, 3] + moves[..., 3:])
        stamps_ns = self.stamps_ns[:-1, None] + spans * np.arange(parts) // parts
        stamps_ns, firsts = np.unique(np.append(stamps_ns, self.stamps_ns[-1]), return_index=True)
        return Trajectory(stamps_ns, np.vstack([fine.reshape(-1, 4, 4), T[-1:]])[firsts])

    def near(self, stamp_ns: int, reach_s: float) -> "Trajectory":
        kept = np.abs(self.stamps_ns - stamp_ns) < reach_s * 1e9
        return Trajectory(self.stamps_ns[kept], self.T_world_sensor[kept])

    @cached_property
    def _turns(self) -> Array:
        R = self.T_world_sensor[:, :3, :3]
        return rotation_vector(R[:-1].swapaxes(1, 2) @ R[1:])


def covering(tracks: Sequence[Trajectory], stamps_ns: Array) -> Trajectory | None:
    return next((track for track in tracks if track.covers(stamps_ns).all()), None)


def split_at_gaps(stamps_ns: Array, T_world_sensor: Array, gap_ns: float) -> list[Trajectory]:
    """Sort the poses, drop repeated stamps, and split into tracks at gaps over `gap_ns`."""
    stamps_ns, firsts = np.unique(stamps_ns, return_index=True)
    pieces = np.split(np.arange(len(firsts)), np.flatnonzero(np.diff(stamps_ns) > gap_ns) + 1)
    return [Trajectory(stamps_ns[p], T_world_sensor[firsts[p]]) for p in pieces if len(p) > 1]
