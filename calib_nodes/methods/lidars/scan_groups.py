"""Both lidars' keyframes, in groups that the target's path places in one map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Values
from calib_nodes.features.keyframes import SWEEP_NS
from calib_nodes.features.sweeps import Sweeps
from calib_nodes.geometry.poses import transform
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.odometry.deskew import deskew
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.sensors.frames import Scan

# A group's scans are spread over a stretch of so many keyframes, within which the path holds.
GROUP_SCANS, STRETCH_SCANS, MAX_GROUPS, SCAN_RETURNS = 12, 48, 6, 3000


@dataclass(frozen=True, eq=False)
class ScanGroup:
    """The two lidars' scans pair up by instant. With no track of the target's, they stand still."""

    target: Sequence[Scan]
    source: Sequence[Scan]
    track: Trajectory | None = None

    @cached_property
    def target_sweeps(self) -> Sweeps:
        return _placed(self.target, self.track)

    def source_sweeps(self, values: Values) -> Sweeps:
        """In the target's world."""
        if self.track is not None:
            return _placed(self.source, self.source_track(values))
        own, T = _placed(self.source, None), values[POSE]
        return replace(own, points=transform(T, own.points), poses=T[None])

    def source_track(self, values: Values) -> Trajectory:
        assert self.track is not None
        stamps_ns = self.track.stamps_ns + round(values[CLOCK][0] * 1e9)
        return Trajectory(stamps_ns, self.track.T_world_sensor @ values[POSE])

    def maps(self, source_tracks: Sequence[Trajectory], guess: Values) -> tuple[Array, Array]:
        """Each lidar's returns, in the frame that it had at one instant."""
        if self.track is None:
            return self.target[0].points.astype(float), self.source[0].points.astype(float)
        at_ns = self.target[len(self.target) // 2].stamp_ns
        source_ns = at_ns + round(guess[CLOCK][0] * 1e9)
        stamps_ns = np.array([source_ns, *(scan.stamp_ns for scan in self.source)])
        # Its own path holds however wrong the guess is.
        own = covering(source_tracks, stamps_ns) or self.source_track(guess)
        return (
            np.vstack([deskew(scan, self.track, at_ns) for scan in self.target]),
            np.vstack([deskew(scan, own, source_ns) for scan in self.source]),
        )


def scan_groups(
    target: Sequence[Scan], source: Sequence[Scan], tracks: Sequence[Trajectory], offset_s: float
) -> list[ScanGroup]:
    """The fullest first."""
    if not tracks:
        return [ScanGroup(target[:1], source[:1])] if target and source else []
    groups, offset_ns = [], round(offset_s * 1e9)
    for track in tracks:
        own = [scan for scan in target if track.covers(scan.stamp_ns + SWEEP_NS).all()]
        other = [s for s in source if track.covers(s.stamp_ns - offset_ns + SWEEP_NS).all()]
        if not own or not other:
            continue
        stamps_ns = [[scan.stamp_ns for scan in side] for side in (other, own)]
        nearest = np.abs(np.subtract.outer(*stamps_ns) - offset_ns).argmin(axis=0)
        pairs = np.unique(nearest, return_index=True)[1]
        for stretch in np.array_split(pairs, -(-len(pairs) // STRETCH_SCANS)):
            count = -(-len(stretch) // GROUP_SCANS)
            groups += [
                ScanGroup(_thinned(own, members), _thinned(other, nearest[members]), track)
                for members in (stretch[number::count] for number in range(count))
            ]
    groups = groups[:: -(-len(groups) // MAX_GROUPS) or 1]
    return sorted(groups, key=lambda group: -len(group.target))


def _thinned(scans: Sequence[Scan], chosen: Array) -> list[Scan]:
    return [scans[k].select(slice(SCAN_RETURNS * GROUP_SCANS // len(chosen))) for k in chosen]


def _placed(scans: Sequence[Scan], track: Trajectory | None) -> Sweeps:
    if track is None:
        return Sweeps.standing(scans[0], np.arange(len(scans[0].points)))
    parts = [Sweeps.placed(scan, np.arange(len(scan.points)), track, np.eye(4)) for scan in scans]
    return Sweeps.joined(parts)
