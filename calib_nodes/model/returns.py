"""One lidar's returns over a stretch of a drive, and where the trajectory places them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Values
from calib_nodes.model.spline import Poses, Spline
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.rig.lidar_model import Beams
from calib_nodes.sensors.frames import Scan


class Placed(NamedTuple):
    poses: Poses
    # In the world frame: the returns, and the vectors from the lidar to them.
    points: Array
    beams: Array


@dataclass(frozen=True, eq=False)
class Returns:
    lidar: str
    beams: Beams
    # On the lidar's clock, in rising order.
    stamps_ns: Array
    # Each return's time relative to the middle of its sweep.
    phases_s: Array

    @classmethod
    def of(cls, scans: Sequence[Scan]) -> "Returns":
        times_s = [np.zeros(len(s.points)) if s.time_s is None else s.time_s for s in scans]
        stamps_ns = np.concatenate(
            [s.stamp_ns + (1e9 * t).astype(np.int64) for s, t in zip(scans, times_s, strict=True)]
        )
        phases_s = np.concatenate([t - t.mean() for t in times_s])
        beams = Beams.joined([Beams.of(scan) for scan in scans])
        whole = cls(scans[0].frame, beams, stamps_ns, phases_s)
        return whole.select(np.argsort(stamps_ns, kind="stable"))

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def select(self, keep: Array) -> "Returns":
        return Returns(
            self.lidar, self.beams.select(keep), self.stamps_ns[keep], self.phases_s[keep]
        )

    def placed(self, spline: Spline, values: Values, corrected: bool = False) -> Placed:
        """Transforms the returns into the world frame. With `corrected`, first removes those of the
        lidar's errors that do not depend on the surface's normal."""
        T, clock_s = values[POSE.of(self.lidar)], values[CLOCK.of(self.lidar)]
        poses = spline.at(spline.seconds(self.stamps_ns) + clock_s)
        own = self.beams.corrected(values, self.lidar) if corrected else self.beams.points
        beams = poses.to_world(own @ T[:3, :3])
        return Placed(poses, poses.positions - poses.R @ (T[:3, 3] @ T[:3, :3]) + beams, beams)
