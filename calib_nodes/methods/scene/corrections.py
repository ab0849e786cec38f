"""Records the faults that an adjustment found in a drive's data, and corrects that data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.adjustment import Adjusted, Adjustment
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.poses import pose
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.model.store import Frames, Span
from calib_nodes.rig.estimate import STATE_SIZE, TIME, Estimate
from calib_nodes.rig.keys import CLOCK
from calib_nodes.sensors.frames import Scan
from calib_nodes.validation.changes import FOCUS_HUNTS, STRAY, Change, clock_text
from calib_nodes.validation.timing import ONE_INSTANT


class Corrections:
    def __init__(self) -> None:
        self.changes: dict[str, list[Change]] = {}
        # Each sensor's outlier segment. With more than one, the others would be no clear majority.
        self._strays: dict[str, Span] = {}
        # For each lidar whose clouds are of one instant: the mean of their false point times.
        self._false_means_s: dict[str, float] = {}
        # For each camera whose focus hunts: the RMS relative change of its focal length.
        self._hunting: dict[str, float] = {}
        # For each sensor, `t_body - t_sensor`.
        self._lags_ns: dict[str, float] = {}
        # Rotations and time offsets that replace the initial ones, which came from uncorrected
        # data.
        self._restarts: dict[str, Estimate] = {}

    def learn(
        self,
        adjustment: Adjustment,
        adjusted: Adjusted,
        frames: Frames,
        starts: Mapping[str, Estimate],
    ) -> bool:
        """Records any new fault, and tells the adjustment what to redo. True if there was one.

        Wrong point times are handled first, as they distort every other test.
        """
        means_s = {
            lidar: float(np.mean([s.middle_ns - s.stamp_ns for s in frames.scans[lidar]])) / 1e9
            for lidar in adjusted.of_one_instant
        }
        self._false_means_s |= means_s
        if not means_s:
            learnt = [
                self._learn_of(sensor, adjustment, adjusted, starts[sensor])
                for sensor in adjusted.tests
            ]
            return any(learnt)
        adjustment.unsettle()
        # The false point times may have been the only reason that those segments differed.
        self._strays.clear()
        for sensor, start in starts.items():
            shift_s = means_s.get(sensor, 0.0) - means_s.get(adjustment.body, 0.0)
            self._restarts[sensor] = replace(start, time_offset_s=start.time_offset_s + shift_s)
        return True

    def _learn_of(
        self, sensor: str, adjustment: Adjustment, adjusted: Adjusted, start: Estimate
    ) -> bool:
        test = adjusted.tests[sensor]
        # Model hunting first, as until then it makes the segments differ on every axis.
        if test.hunting and sensor not in self._hunting:
            self._hunting[sensor] = test.hunting
            adjustment.unsettle()
        elif test.change:
            self.changes.setdefault(sensor, []).append(test.change)
            self._restarts[sensor] = replace(test.change.after, covariance=start.covariance)
            self._lags_ns[sensor] = 1e9 * test.change.after.time_offset_s
            adjustment.allow_for(sensor, test.change)
        elif test.stray and sensor not in self._strays:
            self._strays[sensor] = test.stray
            self._lags_ns[sensor] = 1e9 * adjusted.values[CLOCK.of(sensor)][0]
            adjustment.forget(test.stray)
        else:
            return False
        return True

    def frames(self, frames: Frames) -> Frames:
        def is_clear(sensor: str, stamp_ns: int) -> bool:
            at_ns, stray = stamp_ns + self._lags_ns.get(sensor, 0.0), self._strays.get(sensor)
            is_after = all(at_ns >= change.clear_ns for change in self.changes.get(sensor, ()))
            return is_after and not (stray and stray.holds(at_ns))

        def scans(held: Mapping[str, Sequence[Scan]]) -> dict[str, Sequence[Scan]]:
            return {
                lidar: [
                    replace(scan, time_s=None) if lidar in self._false_means_s else scan
                    for scan in own
                    if is_clear(lidar, scan.stamp_ns)
                ]
                or own[-1:]
                for lidar, own in held.items()
            }

        keyframes = {
            camera: [
                replace(each, hunting=self._hunting.get(camera, 0.0))
                for each in own
                if is_clear(camera, each.stamp_ns)
            ]
            for camera, own in frames.keyframes.items()
        }
        imus = {
            imu: own.select(np.array([is_clear(imu, at_ns) for at_ns in own.stamps_ns.tolist()]))
            for imu, own in frames.imus.items()
        }
        return Frames(scans(frames.scans), scans(frames.dense_scans), keyframes, imus)

    def tracks(self, body: str, tracks: Sequence[Trajectory]) -> list[Trajectory]:
        """Removes the mean of the false point times, which the odometry added to each stamp."""
        late_ns = round(1e9 * self._false_means_s.get(body, 0.0))
        return [replace(track, stamps_ns=track.stamps_ns - late_ns) for track in tracks]

    def start(self, sensor: str, given: Estimate) -> Estimate:
        if (own := self._restarts.get(sensor)) is None:
            return given
        T = pose(own.T_target_source[:3, :3], given.T_target_source[:3, 3])
        return Estimate(T, own.time_offset_s, given.covariance)

    def spread(self, sensor: str, body: str) -> Array:
        """The possible error (7,) of a pose and time offset measured on the uncorrected data."""
        spread = sum((each.spread for each in self.changes.get(sensor, ())), np.zeros(STATE_SIZE))
        spread[TIME] += sum(abs(self._false_means_s.get(lidar, 0.0)) for lidar in (sensor, body))
        return spread

    def warnings(self, sensor: str, device: str, body: str, began_ns: int) -> list[Diagnostic]:
        changes = [each.in_words(device, began_ns) for each in self.changes.get(sensor, ())]
        if stray := self._strays.get(sensor):
            changes.append(STRAY.filled(*(clock_text(at_ns - began_ns) for at_ns in stray[:2])))
        if sensor in self._hunting:
            changes.append(FOCUS_HUNTS.filled(self._hunting[sensor]))
        lidars = [lidar for lidar in (body, sensor) if lidar in self._false_means_s]
        return [*(each.about(sensor) for each in changes), *map(ONE_INSTANT.about, lidars)]
