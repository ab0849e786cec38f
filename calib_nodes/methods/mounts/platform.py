"""The measured path of whatever the lidars are bolted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory

# Velocities are central differences over ± this time, to suppress the samples' noise.
SPEED_SPAN_NS = 25_000_000


@dataclass(frozen=True, eq=False)
class Platform:
    """All tracks lie in one world, whose z is vertical or the rotor's axis."""

    tracks: tuple[Trajectory, ...]
    # The offset that was subtracted from the positions, as map coordinates run into the millions.
    origin_m: Array

    @classmethod
    def along(cls, tracks: Sequence[Trajectory]) -> "Platform":
        origin_m = np.round(tracks[0].T_world_sensor[0, :3, 3])
        T_local_world = pose(np.eye(3), -origin_m)
        local = (Trajectory(t.stamps_ns, T_local_world @ t.T_world_sensor) for t in tracks)
        return cls(tuple(local), origin_m)

    @cached_property
    def path(self) -> Trajectory:
        """The tracks joined into one. Its poses mean nothing in the gaps: check with `covers`."""
        return Trajectory.joined(self.tracks)

    def covers(self, first_ns: int, last_ns: int) -> bool:
        return any(t.stamps_ns[0] <= first_ns and last_ns <= t.stamps_ns[-1] for t in self.tracks)

    def speeds(self, stamps_ns: Array) -> Array:
        """Angular and linear velocity (n, 6), in the world's axes."""
        before, after = (self.path.at(stamps_ns + way * SPEED_SPAN_NS) for way in (-1, 1))
        turn = rotation_vector(after[:, :3, :3] @ np.swapaxes(before[:, :3, :3], 1, 2))
        return np.hstack([turn, (after - before)[:, :3, 3]]) / (2e-9 * SPEED_SPAN_NS)
