"""An odometry's poses, and their grouping into unbroken tracks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class TrackedPose:
    """`track` changes at each restart. Each has its own world frame and, for a camera, scale."""

    stamp_ns: int
    track: int
    T_world_sensor: Array


class TrackLog:
    def __init__(self, kept_ns: int | None = None) -> None:
        """The oldest poses are dropped once the tracks' total duration exceeds `kept_ns`."""
        self._runs: list[list[TrackedPose]] = []
        self._kept_ns, self._held_ns = kept_ns, 0

    def add(self, pose: TrackedPose) -> None:
        """A repeated stamp is ignored; one that jumps back begins a new track."""
        last = self._runs[-1][-1] if self._runs else None
        if last is None or pose.track != last.track or pose.stamp_ns < last.stamp_ns:
            self._runs.append([pose])
        elif pose.stamp_ns > last.stamp_ns:
            self._runs[-1].append(pose)
        else:
            return
        self._held_ns += (
            pose.stamp_ns - self._runs[-1][-2].stamp_ns if len(self._runs[-1]) > 1 else 0
        )
        while self._kept_ns is not None and self._held_ns > self._kept_ns:
            oldest = self._runs[0]
            self._held_ns -= oldest[1].stamp_ns - oldest[0].stamp_ns if len(oldest) > 1 else 0
            del oldest[0]
            if not oldest:
                del self._runs[0]

    def extend(self, poses: Iterable[TrackedPose]) -> None:
        for pose in poses:
            self.add(pose)

    def tracks(self) -> list[Trajectory]:
        """The tracks so far, built from copies because another thread may be adding poses."""
        return [
            Trajectory(
                np.array([pose.stamp_ns for pose in run], np.int64),
                np.array([pose.T_world_sensor for pose in run]),
            )
            for run in map(list, self._runs[:])
            if len(run) >= 2
        ]


def without_repeats(tracks: Sequence[Trajectory]) -> list[Trajectory]:
    """Disjoint tracks in time order. If a looping bag repeats stamps, the first pass is kept."""
    kept: list[Trajectory] = []
    for track in tracks:
        starts_ns = np.sort([earlier.stamps_ns[0] for earlier in kept])
        fresh = np.ones(len(track), bool)
        for earlier in kept:
            fresh &= ~earlier.covers(track.stamps_ns)
        # Each stretch between two earlier tracks becomes a track of its own.
        stretches = np.searchsorted(starts_ns, track.stamps_ns)
        for stretch in np.unique(stretches[fresh]):
            members = fresh & (stretches == stretch)
            if members.sum() >= 2:
                kept.append(Trajectory(track.stamps_ns[members], track.T_world_sensor[members]))
    return sorted(kept, key=lambda track: int(track.stamps_ns[0]))
