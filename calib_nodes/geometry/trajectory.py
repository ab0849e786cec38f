"""A sensor's poses over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose, rotation_matrix


@dataclass(frozen=True)
class Trajectory:
    """One unbroken track of at least two poses, with strictly rising int64 stamps."""

    stamps_ns: Array
    T_world_sensor: Array

    @classmethod
    def joined(cls, tracks: Sequence["Trajectory"]) -> "Trajectory":
        """Disjoint tracks in order of time, as one. Its poses between them mean nothing."""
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
        before = np.clip(np.searchsorted(self.stamps_ns, stamps_ns) - 1, 0, len(self) - 2)
        begin, end = self.stamps_ns[before], self.stamps_ns[before + 1]
        share = ((stamps_ns - begin) / (end - begin))[:, None]
        first, second = self.T_world_sensor[before], self.T_world_sensor[before + 1]
        return pose(
            first[:, :3, :3] @ rotation_matrix(share * self._turns[before]),
            first[:, :3, 3] + share * (second[:, :3, 3] - first[:, :3, 3]),
        )

    @cached_property
    def _turns(self) -> Array:
        rotations = Rotation.from_matrix(np.array(self.T_world_sensor[:, :3, :3]))
        return (rotations[:-1].inv() * rotations[1:]).as_rotvec()


def split_at_gaps(stamps_ns: Array, T_world_sensor: Array, gap_ns: float) -> list[Trajectory]:
    """The unbroken tracks in poses that come in any order. A stamp counts only once."""
    stamps_ns, firsts = np.unique(stamps_ns, return_index=True)
    pieces = np.split(np.arange(len(firsts)), np.flatnonzero(np.diff(stamps_ns) > gap_ns) + 1)
    return [Trajectory(stamps_ns[p], T_world_sensor[firsts[p]]) for p in pieces if len(p) > 1]
