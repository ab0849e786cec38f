"""Cuts the two paths into the same time windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert
from calib_nodes.geometry.trajectory import Trajectory

# The fit may move the time offset this far without a window leaving the lidar's track.
OFFSET_SLACK_NS = 60_000_000


@dataclass(frozen=True, eq=False)
class Windows:
    """Each motion is `T_start_end`: the sensor's pose at a window's end relative to its start."""

    # (n, 2): each window's start and end, on the camera's clock.
    spans_ns: Array
    camera_motion: Array
    # All the lidar's tracks joined. No window spans a gap between two tracks.
    lidar_path: Trajectory

    def __len__(self) -> int:
        return len(self.spans_ns)

    def select(self, keep: Array) -> "Windows":
        return Windows(self.spans_ns[keep], self.camera_motion[keep], self.lidar_path)

    def lidar_motion(self, time_offset_s: float) -> Array:
        poses = self.lidar_path.at(self.spans_ns.ravel() + round(time_offset_s * 1e9))
        return invert(poses[0::2]) @ poses[1::2]

    @property
    def follows(self) -> Array:
        """For each window after the first, whether it starts where the previous one ends."""
        return self.spans_ns[1:, 0] == self.spans_ns[:-1, 1]


def cut_windows(
    lidar: Sequence[Trajectory], camera: Sequence[Trajectory], time_offset_s: float, length_s: float
) -> Windows:
    """Each sensor must have at least one track, and its tracks must be disjoint and in order."""
    spans, motions = [], []
    for track in camera:
        periods = (track.stamps_ns - track.stamps_ns[0]) // round(length_s * 1e9)
        cuts = np.unique(periods, return_index=True)[1]
        stamps_ns, poses = track.stamps_ns[cuts], track.T_world_sensor[cuts]
        spans.append(np.stack([stamps_ns[:-1], stamps_ns[1:]], axis=1))
        motions.append(invert(poses[:-1]) @ poses[1:])
    windows = Windows(np.concatenate(spans), np.concatenate(motions), Trajectory.joined(lidar))
    wanted_ns = windows.spans_ns + round(time_offset_s * 1e9) + [-OFFSET_SLACK_NS, OFFSET_SLACK_NS]
    return windows.select(np.any([track.covers(wanted_ns).all(1) for track in lidar], axis=0))
