"""One adjustment of a drive, for all its sensors. docs/formulation.md has the equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.adjustment.camera_start import CameraStart, approach, search
from calib_nodes.adjustment.segment import CameraFit, Segment
from calib_nodes.adjustment.steps import REMATCH_SIGMAS, SETTLED_SIGMAS, Step, reported, step
from calib_nodes.adjustment.variables import RigVariables, clocks_later
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Values, local
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.model.store import Frames, Span
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE, RANGE
from calib_nodes.threads import mapped

MAX_STEPS = 8
# A segment's matches are made again once the answer is this far from where they were made.
STALE_DEG, STALE_M = 0.6, 0.03


@dataclass(frozen=True, eq=False)
class Adjusted:
    # On the variables that other stages share. It holds none of their priors.
    factor: LinearFactor
    values: Values
    converged: bool
    starts: Mapping[str, CameraStart]
    # For each camera, one for each segment that it saw.
    fits: Mapping[str, Sequence[CameraFit]]
    paths: Sequence[Trajectory]


@dataclass(frozen=True, eq=False)
class _Finished:
    """All that is kept of a segment."""

    factor: LinearFactor
    fits: Mapping[str, CameraFit]
    path: Trajectory


class Adjustment:
    """It may be asked again as a drive goes on, and then adjusts only what is new or stale."""

    def __init__(self, body: str, is_check: bool = False) -> None:
        """`is_check`: the lens is as given, and each start's covariance is its prior."""
        self.body, self._is_check = body, is_check
        self._rig, self._epoch_ns = RigVariables(body), 0
        self._finished: dict[Span, _Finished] = {}
        self._starts: dict[str, CameraStart] = {}
        # The rig after each step of the latest solve.
        self._visited: list[Values] = []
        # The sensors that a next solve can go on with. None if it must start afresh.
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
        for _ in range(2):
            self._finished = {s: self._finished[s] for s in spans if not self._is_due(s)}
            self._rig.earlier = [each.factor for each in self._finished.values()]
            segments = self._map(frames, tracks, [s for s in spans if s not in self._finished])
            if not segments and not self._finished:
                return None
            for camera in (name for name in starts if name not in frames.scans):
                self._add_camera(camera, frames, segments, starts[camera])
            last = self._adjust(list(segments.values()))
            self._finished |= {span: self._finish(each) for span, each in segments.items()}
            if is_fresh or not any(map(self._is_due, self._finished)):
                break
        is_sure = all(each.fits and not each.doubts_m.any() for each in self._starts.values())
        self._settled = set(starts) if is_sure else None
        return self._summary(last)

    def _begin(self, frames: Frames, spans: Sequence[Span], starts: Mapping[str, Estimate]) -> None:
        self._rig, self._finished, self._starts = RigVariables(self.body), {}, {}
        self._epoch_ns = _middle_ns(spans)
        self._rig.add_lidar(self.body, frames.scans[self.body])
        for sensor, start in starts.items():
            self._rig.add_mount(sensor, start, self._is_check)
            if sensor in frames.scans:
                self._rig.add_lidar(sensor, frames.scans[sensor])
            else:
                seen = frames.keyframes.get(sensor)
                self._rig.add_camera(sensor, seen[0].lens if seen and not self._is_check else None)

    def _is_due(self, span: Span) -> bool:
        if span not in self._finished:
            return True
        about = self._finished[span].factor.about
        poses = [key for key in about if key.kind == POSE.kind]
        gaps = np.array([error_deg_m(about[key], self._rig.values[key]) for key in poses])
        return bool((gaps.reshape(-1, 2) > (STALE_DEG, STALE_M)).any())

    def _map(
        self, frames: Frames, tracks: Sequence[Trajectory], spans: Sequence[Span]
    ) -> dict[Span, Segment]:
        """By the lidars alone. Where their start blurred a map, its planes are found again."""
        rig = self._rig
        scans = {name: own for name, own in frames.scans.items() if RANGE.of(name) in rig.priors}

        def segment(span: Span) -> Segment | None:
            track = covering(tracks, np.array([span.start_ns, span.end_ns]))
            return Segment.of(span, track, scans, rig) if track else None

        found = {s: each for s, each in zip(spans, mapped(segment, spans), strict=True) if each}
        for _ in range(MAX_STEPS // 2 * bool(found)):
            step(rig, list(found.values()), scans)
            blurred = [each for each in found.values() if each.was_blurred(rig.values)]
            mapped(lambda each: each.find_planes(rig.values), blurred)
            found = {span: each for span, each in found.items() if len(each.planes)}
            if not blurred or not found:
                break
        return found

    def _add_camera(
        self, camera: str, frames: Frames, spans: Mapping[Span, Segment], start: Estimate
    ) -> None:
        rig, keyframes = self._rig, frames.keyframes.get(camera, ())
        for span, segment in spans.items():
            segment.add_camera(camera, keyframes, span, rig.values, self._epoch_ns)
        segments = [segment for segment in spans.values() if camera in segment.cameras]
        if camera not in self._starts:
            self._starts[camera] = search(rig, camera, segments, start)
        if self._starts[camera].fits:
            approach(rig, camera, segments, on_planes=True)
        else:
            rig.remove(camera)
            for segment in segments:
                del segment.cameras[camera]

    def _adjust(self, segments: Sequence[Segment]) -> Step:
        """Everything together. Each contact and crease is matched again under the latest answer."""
        values, sensors = self._rig.values, {key.sensor for key in self._rig.priors}
        mapped(lambda each: each.measure_corners(values), segments)
        moved, self._visited = np.inf, []
        for number in range(MAX_STEPS):
            if moved > REMATCH_SIGMAS or number < 2:
                mapped(lambda each: each.associate(values), segments)
            last = step(self._rig, segments, sensors)
            self._visited.append(dict(values))
            # The first step fits the trajectory to the images, and only then are they weighed well.
            if (moved := last.sigmas) < SETTLED_SIGMAS and (number > 1 or not segments):
                break
        return last

    def _finish(self, segment: Segment) -> _Finished:
        fits = {name: segment.camera_fit(name, self._rig.values) for name in segment.cameras}
        return _Finished(segment.factor, fits, segment.spline.sampled())

    def _summary(self, last: Step) -> Adjusted:
        """No surer than the segments agree, nor than the search was of each start."""
        finished = [self._finished[span] for span in sorted(self._finished)]
        kept, solution = self._rig.shared_with_stages, last.solution
        # The clocks are reported for the middle of the drive so far.
        later_s = (_middle_ns(sorted(self._finished)) - self._epoch_ns) / 1e9
        blocks = [*(clocks_later(each.factor, later_s) for each in finished), *self._rig.known]
        mounts = [key for key in kept if key.kind in (POSE.kind, CLOCK.kind)]
        factor = jackknife(blocks, solution.priors, mounts, kept)[0]
        for camera, start in self._starts.items():
            if start.fits:
                factor = factor.with_error(
                    factor.jacobians[POSE.of(camera)][:, 3:] @ start.doubts_m
                )
        if not (converged := last.sigmas < REMATCH_SIGMAS):
            # Steps that swing show how far the answer hangs on which matches were made.
            keys, visited = (
                [key for key in reported(kept) if key in factor.about],
                self._visited[-4:],
            )
            gaps = [
                np.hstack([local(k, each[k], solution.values[k]) for k in keys]) for each in visited
            ]
            factor = factor.with_error(factor.columns(keys) @ np.transpose(gaps) / len(gaps) ** 0.5)
        fits = {name: [f.fits[name] for f in finished if name in f.fits] for name in self._starts}
        paths = [each.path for each in finished]
        return Adjusted(factor, solution.values, converged, dict(self._starts), fits, paths)


def _middle_ns(spans: Sequence[Span]) -> int:
    return (spans[0].start_ns + spans[-1].end_ns) // 2
