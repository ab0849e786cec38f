"""Everything that turns a return into a point in the world, and how that point moves with it."""

from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.methods.mounts.drift import Drift
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.methods.mounts.returns import TICK_NS, Returns
from calib_nodes.rig.estimate import STATE_SIZE, Estimate

# 1σ of each ring's own error in range (m) and in elevation (rad).
RING_SIGMAS = np.array([0.01, np.radians(0.05)])


@dataclass(frozen=True, eq=False)
class Placed:
    """Returns in the world. `beams` run from the lidar to them, in the world's axes."""

    points: Array
    beams: Array


@dataclass(frozen=True, eq=False)
class Rig:
    platform: Platform
    # Each lidar's T_platform_lidar and time offset.
    mounts: tuple[Estimate, ...]
    # By lidar and ring: what to add to the range and to the elevation. A last, spare ring stays
    # zero for returns that have none.
    ring_errors: Array
    drift: Drift

    @classmethod
    def nominal(
        cls,
        platform: Platform,
        mounts: tuple[Estimate, ...],
        returns: Returns,
        drifting_axes: tuple[int, ...],
    ) -> "Rig":
        ring_errors = np.zeros((len(mounts), returns.ring.max() + 2, 2))
        return cls(platform, mounts, ring_errors, Drift.none(returns.stamps_ns, drifting_axes))

    def moved(self, step: Array) -> "Rig":
        """The unknowns are the mounts' seven axes each, then the rings' errors, then the drift."""
        sizes = np.cumsum([STATE_SIZE * len(self.mounts), self.ring_errors.size])
        mount_steps, ring_steps, drift_steps = np.split(step, sizes)
        steps = mount_steps.reshape(-1, STATE_SIZE)
        values = self.drift.values
        return Rig(
            self.platform,
            tuple(mount.moved(s) for mount, s in zip(self.mounts, steps, strict=True)),
            self.ring_errors + ring_steps.reshape(self.ring_errors.shape),
            replace(self.drift, values=values + drift_steps.reshape(values.shape)),
        )

    def without_drift(self) -> "Rig":
        """Follows the platform's path as it was given."""
        return replace(self, drift=replace(self.drift, values=0 * self.drift.values))

    def place(self, returns: Returns) -> Placed:
        points, beams = np.empty((2, len(returns), 3))
        for lidar, mount in enumerate(self.mounts):
            own = np.flatnonzero(returns.lidar == lidar)
            if len(own):
                T_world_lidar = self._lidar_poses(mount, returns, own)
                corrected = self._corrected(returns.points[own], lidar, returns.ring[own])
                beams[own] = np.einsum("nij,nj->ni", T_world_lidar[..., :3], corrected)
                points[own] = beams[own] + T_world_lidar[..., 3]
        return Placed(points, beams)

    def platform_poses(self, mount: Estimate, stamps_ns: Array) -> Array:
        """T_world_platform at these stamps of the mounted lidar's clock."""
        T = self.platform.path.at(stamps_ns - round(mount.time_offset_s * 1e9))
        steps = self.drift.at(stamps_ns)
        return pose(rotation_matrix(steps[:, :3]) @ T[:, :3, :3], T[:, :3, 3] + steps[:, 3:])

    def _lidar_poses(self, mount: Estimate, returns: Returns, own: Array) -> Array:
        """The top three rows of each return's T_world_lidar."""
        ticks_ns, nearest = returns.ticks
        nearest = nearest[own]
        before, after = (
            (self.platform_poses(mount, ticks_ns + way * TICK_NS // 2) @ mount.T_target_source)[
                :, :3
            ]
            for way in (-1, 1)
        )
        share = (returns.stamps_ns[own] - ticks_ns[nearest]) / TICK_NS + 0.5
        poses = (after - before).take(nearest, axis=0)
        poses *= share[:, None, None]
        poses += before.take(nearest, axis=0)
        return poses

    def _corrected(self, points: Array, lidar: int, ring: Array) -> Array:
        errors = self.ring_errors[lidar]
        if not errors.any():
            return points
        farther, higher = errors[np.minimum(ring, len(errors) - 1)].T
        x, y, z = points.T
        level = np.maximum(np.hypot(x, y), 1e-9)
        stretch = 1 + farther / np.hypot(level, z)
        outwards = stretch - higher * z / level
        return np.stack([x * outwards, y * outwards, z * stretch + higher * level], axis=1)
