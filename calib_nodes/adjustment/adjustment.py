"""One adjustment of a drive, for all its sensors. docs/formulation.md has the equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.adjustment.camera_start import CameraStart, approach, search, search_again
from calib_nodes.adjustment.finished import FinishedSegments
from calib_nodes.adjustment.scanners import at_any_height, held_level, level_lidars, without_heights
from calib_nodes.adjustment.segment import CameraFit, Segment
from calib_nodes.adjustment.segment_imu import ImuFit, SegmentImu, imu_fits
from calib_nodes.adjustment.steps import REMATCH_SIGMAS, Step, reported, step
from calib_nodes.adjustment.variables import RigVariables, clocks_later
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.resampling import MIN_BLOCKS, jackknife
from calib_nodes.estimation.variables import Values, local
from calib_nodes.geometry.poses import lengths
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.model.store import Frames, Span
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, DRIFT, POSE, RANGE
from calib_nodes.threads import mapped
from calib_nodes.validation.changes import CLOCK_STEPPED, MOVED, Change, Comparison
from calib_nodes.validation.timing import aliasing_s, drift_warnings, of_one_instant

MAX_STEPS = 8


@dataclass(frozen=True, eq=False)
class Adjusted:
    # The marginal factor on the variables that other stages share. It includes no prior on them.
    factor: LinearFactor
    values: Values
    converged: bool
    starts: Mapping[str, CameraStart]
    # For each camera, its fit in each segment that it saw.
    fits: Mapping[str, Sequence[CameraFit]]
    paths: Sequence[Trajectory]
    # For each sensor, the comparison of its segments.
    tests: Mapping[str, Comparison]
    # The lidars whose clouds are already deskewed, although they still carry point times.
    of_one_instant: Sequence[str]
    drifts: Sequence[Diagnostic]
    imus: Mapping[str, ImuFit]


class Adjustment:
    """`solve` may be called again as a drive goes on. It adjusts only new or stale segments."""

    def __init__(self, body: str, is_check: bool = False) -> None:
        """With `is_check`, the lens stays as given, and each start's covariance is its prior."""
        self.body, self._is_check = body, is_check
        # A floor on the jackknife's variance ratio. Few segments may follow a step change, so the
        # floor is the ratio that all segments showed when that change was found.
        self._least_growth = 1.0
        # For each sensor that was knocked, the size of its latest move on each axis of the pose.
        self._moves: dict[str, Array] = {}
        self._clock_steps: dict[str, Change] = {}
        self._rig, self._epoch_ns = RigVariables(body), 0
        self._finished = FinishedSegments()
        self._starts: dict[str, CameraStart] = {}
        # The rig's values after each step of the latest solve.
        self._visited: list[Values] = []
        # The sensors whose estimates the next solve can reuse, or None if it must start afresh.
        self._settled: set[str] | None = None

    @property
    def is_settled(self) -> bool:
        return self._settled is not None

    def solve(
        self,
        frames: Frames,
        tracks: Sequence[Trajectory],
        spans: Sequence[Span],
        starts: Mapping[str, Estimate],
    ) -> Adjusted | None:
        """`starts` has T_sensor_body for each sensor that takes part. `tracks` are the body's."""
        if not spans or not frames.scans.get(self.body):
            return None
        if is_fresh := self._settled != set(starts):
            self._begin(frames, spans, starts)
            self._rig.level = level_lidars(frames.scans, self._rig.values, tracks)
            self._rig.known += [
                held_level(n, self._rig.values) for n in self._rig.level & {*starts}
            ]
        for _ in range(2):
            self._finished.keep_fresh(spans, self._rig.values)
            earlier = self._finished.factors
            self._rig.earlier = list(earlier.values())
            segments = self._map(frames, tracks, [span for span in spans if span not in earlier])
            if not segments and not earlier:
                return None
            for camera in (name for name in starts if name not in (*frames.scans, *frames.imus)):
                self._add_camera(camera, frames, segments, starts[camera])
            last = self._adjust(list(segments.values()))
            if self._resolve_open_axes(list(segments.values())):
                last = self._adjust(list(segments.values()))
            self._finished.add(segments, last.factors, self._rig.values)
            tests = self._finished.compare(segments, self._rig, last.solution)
            if is_fresh or not self._finished.has_stale(self._rig.values):
                break
        is_sure = all(
            each.fits and not each.uncertainties_m.any() for each in self._starts.values()
        )
        self._settled = set(starts) if is_sure else None
        middle_ns = (tracks[0].stamps_ns[0] + tracks[-1].stamps_ns[-1]) // 2
        return self._summary(last, tests, middle_ns, frames.scans[self.body][-1].time_s is not None)

    def allow_for(self, sensor: str, change: Change) -> None:
        """Makes the next solve start from the sensor's state after this change."""
        self._finished.keep_before(sensor, change)
        self._least_growth = max(self._least_growth, change.variance)
        if change.kind is MOVED:
            self._moves[sensor] = np.repeat(lengths(change.step.reshape(2, 3)), 3)
        elif change.kind is CLOCK_STEPPED:
            self._clock_steps[sensor] = change
        values = self._rig.values
        values |= {key.of(sensor): value for key, value in change.after.values.items()}
        # The estimated clock drift may have absorbed part of the step.
        values |= {key: 0 * values[key] for key in values if key == DRIFT.of(sensor)}

    def unsettle(self) -> None:
        """The next solve starts afresh."""
        self._settled = None

    def forget(self, span: Span) -> None:
        self._finished.forget(span)

    def _begin(self, frames: Frames, spans: Sequence[Span], starts: Mapping[str, Estimate]) -> None:
        self._rig, self._finished, self._starts = RigVariables(self.body), FinishedSegments(), {}
        self._epoch_ns = (spans[0].start_ns + spans[-1].end_ns) // 2
        self._rig.add_lidar(self.body, frames.scans[self.body])
        for sensor, start in starts.items():
            self._rig.add_mount(sensor, start, self._is_check)
            if sensor in frames.scans:
                self._rig.add_lidar(sensor, frames.scans[sensor])
            elif sensor in frames.imus:
                self._rig.add_imu(sensor)
            else:
                seen = frames.keyframes.get(sensor)
                self._rig.add_camera(sensor, seen[0].lens if seen and not self._is_check else None)

    def _map(
        self, frames: Frames, tracks: Sequence[Trajectory], spans: Sequence[Span]
    ) -> dict[Span, Segment]:
        """Builds each segment's trajectory and planes from the lidars and the IMUs alone.

        If a step moves the returns by more than the planes' thickness, the planes are found again.
        """
        rig = self._rig
        scans = {name: own for name, own in frames.scans.items() if RANGE.of(name) in rig.priors}
        names = [name for name in frames.imus if POSE.of(name) in rig.priors]
        imus = [SegmentImu(frames.imus[name], self._epoch_ns) for name in names]

        def segment(span: Span) -> Segment | None:
            track = covering(tracks, np.array([span.start_ns, span.end_ns]))
            return Segment.of(span, track, scans, rig, imus) if track else None

        found = {s: each for s, each in zip(spans, mapped(segment, spans), strict=True) if each}
        for _ in range(MAX_STEPS // 2 * bool(found)):
            step(rig, list(found.values()), [*scans, *names])
            blurred = [each for each in found.values() if each.was_blurred(rig.values)]
            mapped(lambda each: each.find_planes(rig.values), blurred)
            found = {span: each for span, each in found.items() if len(each.planes)}
            if not blurred or not found:
                break
        for each in found.values():
            each.fix_planes()
        return found

    def _add_camera(
        self, camera: str, frames: Frames, spans: Mapping[Span, Segment], start: Estimate
    ) -> None:
        rig, keyframes = self._rig, frames.keyframes.get(camera, ())
        for span, segment in spans.items():
            segment.add_camera(camera, keyframes, span, rig.values, self._epoch_ns)
        segments = [segment for segment in spans.values() if camera in segment.cameras]
        if camera not in self._starts:
            start = at_any_height(start) if rig.is_planar else start
            self._starts[camera] = search(rig, camera, segments, start)
        if self._starts[camera].fits:
            approach(rig, camera, segments, on_planes=True)
        else:
            rig.remove(camera)
            for segment in segments:
                del segment.cameras[camera]

    def _resolve_open_axes(self, segments: Sequence[Segment]) -> bool:
        """Searches each camera's ambiguous offsets again. True if that resolved any."""
        before = dict(self._starts)
        for camera, start in before.items():
            if own := [segment for segment in segments if camera in segment.cameras]:
                self._starts[camera] = search_again(self._rig, camera, own, start)
        return self._starts != before

    def _adjust(self, segments: Sequence[Segment]) -> Step:
        """Adjusts all variables jointly. After a large step, the matches are made again."""
        values, sensors = self._rig.values, {key.sensor for key in self._rig.priors}
        mapped(lambda each: each.measure_corners(values, sensors), segments)
        moved, before, self._visited = np.inf, np.zeros(1), []
        while True:
            if moved > REMATCH_SIGMAS or len(self._visited) < 2:
                mapped(lambda each: each.associate(values, sensors), segments)
            last = step(self._rig, segments, sensors)
            self._visited.append(dict(values))
            # The first step fits the trajectory to the images. Only after it are their robust
            # weights right, so it is never the last.
            moved, count = last.sigmas, len(self._visited)
            if count == MAX_STEPS or (last.has_settled(before) and (count > 1 or not segments)):
                return last
            before = last.moves
            # Free this step's large matrices before the next step allocates its own.
            del last

    def _summary(
        self, last: Step, tests: Mapping[str, Comparison], middle_ns: int, has_point_times: bool
    ) -> Adjusted:
        """The result, with σ widened by the segments' scatter and by any ambiguous start.

        The clocks are reported for `middle_ns`.
        """
        kept, solution = self._rig.shared_with_stages, last.solution
        factors, paths = self._finished.factors.values(), self._finished.paths
        later_s = (middle_ns - self._epoch_ns) / 1e9
        blocks = [*(clocks_later(each, later_s) for each in factors), *self._rig.known]
        mounts = [key for key in kept if key.kind in (POSE.kind, CLOCK.kind)]
        factor, growth = jackknife(blocks, solution.priors, mounts, kept)
        factor = factor.scaled(min(growth / self._least_growth, 1.0) ** 0.5)
        factor = without_heights(factor, self._starts) if self._rig.is_planar else factor
        clock_s = 0.0 if has_point_times else aliasing_s(paths)
        for camera, start in self._starts.items():
            if start.fits:
                by_offset, by_clock = (factor.jacobians[key.of(camera)] for key in (POSE, CLOCK))
                effects = by_offset[:, 3:] @ start.uncertainties_m, by_clock * clock_s
                factor = factor.with_error(np.hstack(effects))
        for sensor, move in self._moves.items():
            by_pose = factor.jacobians.get(POSE.of(sensor))
            # With so few segments after a move, one of them may contain the move unnoticed.
            if by_pose is not None and len(self._finished.spans_of(sensor)) < MIN_BLOCKS:
                factor = factor.with_error(by_pose * move)
        for sensor, change in self._clock_steps.items():
            spans, by_time = self._finished.spans_of(sensor), factor.jacobians.get(CLOCK.of(sensor))
            # If the step lies inside the one segment that is left, that segment's time offset is a
            # mix of the old one and the new one.
            if by_time is not None and change.may_be_later and len(spans) == 1:
                factor = factor.with_error(by_time * change.step)
        if not (converged := last.sigmas < REMATCH_SIGMAS):
            # Steps that oscillate measure how much the answer depends on the choice of matches.
            keys, visited = (
                [key for key in reported(kept) if key in factor.about],
                self._visited[-4:],
            )
            gaps = [
                np.hstack([local(k, each[k], solution.values[k]) for k in keys]) for each in visited
            ]
            factor = factor.with_error(factor.columns(keys) @ np.transpose(gaps) / len(gaps) ** 0.5)
        return Adjusted(
            factor,
            solution.values,
            converged,
            dict(self._starts),
            {camera: self._finished.fits(camera) for camera in self._starts},
            paths,
            tests,
            of_one_instant([*factors, *self._rig.known], solution),
            drift_warnings(solution, growth) if converged else (),
            imu_fits(self._rig.values, solution, growth),
        )
