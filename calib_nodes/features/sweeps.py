"""Returns of several scans, placed in one frame by the lidar's odometry."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks
from calib_nodes.estimation.variables import Key, Noise, Prior
from calib_nodes.geometry.poses import transform
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.odometry.deskew import deskew
from calib_nodes.rig.lidar_model import Beams, usual_intensity_of
from calib_nodes.sensors.frames import Scan

# For each scan, a small rotation about the lidar and a translation, in the common frame's axes.
POSE_ERRORS = Key("scan pose errors")
POSE_ERROR_PRIOR = Prior(
    [np.radians(0.1)] * 3 + [0.005] * 3,
    noise=[Noise("scan rotation")] * 3 + [Noise("scan translation")] * 3,
)


@dataclass(frozen=True, eq=False)
class Sweeps:
    beams: Beams
    # In the common frame.
    points: Array
    # For each return, its scan; and for each scan, the lidar's pose in the common frame.
    scan: Array
    poses: Array

    @classmethod
    def placed(
        cls, scan: Scan, chosen: Array, track: Trajectory, T_common_world: Array
    ) -> "Sweeps":
        usual, scan = usual_intensity_of(scan), scan.select(chosen)
        at_ns, path = scan.middle_ns, track.near(scan.stamp_ns, 1.2).smoothed()
        T = T_common_world @ path.at(np.array([at_ns]))
        points = transform(T[0], deskew(scan, path, at_ns))
        return cls(Beams.of(scan, usual), points, np.zeros(len(points), int), T)

    @classmethod
    def standing(cls, scan: Scan, chosen: Array) -> "Sweeps":
        beams = Beams.of(scan.select(chosen), usual_intensity_of(scan))
        return cls(beams, beams.points, np.zeros(len(beams), int), np.eye(4)[None])

    @classmethod
    def joined(cls, parts: Sequence["Sweeps"]) -> "Sweeps":
        firsts = np.cumsum([0, *(len(part.poses) for part in parts)])
        return cls(
            Beams.joined([part.beams for part in parts]),
            np.vstack([part.points for part in parts]),
            np.concatenate([part.scan + first for part, first in zip(parts, firsts, strict=False)]),
            np.vstack([part.poses for part in parts]),
        )

    def select(self, keep: Array) -> "Sweeps":
        return Sweeps(self.beams.select(keep), self.points[keep], self.scan[keep], self.poses)

    @property
    def origins(self) -> Array:
        return self.poses[:, :3, 3].take(self.scan, axis=0)

    @property
    def offsets(self) -> Array:
        """From the lidar to each return, in the common frame's axes."""
        return self.points - self.origins

    def in_own_frames(self, directions: Array) -> Array:
        return np.einsum("nji,nj->ni", self.poses[:, :3, :3].take(self.scan, axis=0), directions)

    def pose_jacobian(self, offsets: Array, normals: Array) -> Blocks:
        """How each return moves along a normal with its scan's `POSE_ERRORS`."""
        return Blocks(self.scan, np.hstack([np.cross(offsets, normals), normals]), len(self.poses))
