"""One adjustment of a drive, for all its lidars and cameras. docs/formulation.md has the equations.

Each Gauss-Newton step reduces every segment to a factor on the rig, solves those together, and
moves each segment's trajectory and map to match.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calib_nodes.adjustment import open_axes
from calib_nodes.adjustment.segment import CameraFit, Segment
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Values, local
from calib_nodes.geometry.poses import error_deg_m, perturb
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.model.store import Frames, Span
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, LENS, POSE, RANGE, READOUT
from calib_nodes.threads import mapped

# The steps end once nothing moves by this many σ. Before the trajectory is free, σ is too small.
SETTLED_SIGMAS, ROUGHLY_SETTLED_SIGMAS = 0.7, 3.0
MAX_STEPS, MAX_ROUGH_STEPS = 8, 6
# A camera whose tracks miss by more than this fits no rigid mounting.
MAX_FLOW_NOISE_PX = 3.0
# A segment's matches are made again once the answer is this far from where they were made.
STALE_DEG, STALE_M = 0.6, 0.03
HELD_M = 0.001
TESTED = (POSE, CLOCK, READOUT, LENS)


@dataclass(frozen=True, eq=False)
class CameraSearch:
    """What the search for a camera's start found."""

    # (3, open axes): how far along each the truth may still lie.
    doubts_m: Array = field(default_factory=lambda: np.zeros((3, 0)))
    # As `Shift` has it. None if there was nothing to search.
    handedness: float | None = None
    # Whether it has any tracks, and whether they fit a rigid mounting.
    has_tracks: bool = True
    fits: bool = True


NO_TRACKS = CameraSearch(has_tracks=False, fits=False)


@dataclass(frozen=True, eq=False)
class Adjusted:
    # On the variables that other stages share. It holds none of their priors.
    factor: LinearFactor
    values: Values
    converged: bool
    searches: Mapping[str, CameraSearch]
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
        self._rig = RigVariables(body)
        self._finished: dict[Span, _Finished] = {}
        self._searches: dict[str, CameraSearch] = {}
        # The sensors that a next solve can go on with. None if it must start afresh.
        self._settled: set[str] | None = None
        self._epoch_ns = 0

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
        is_fresh = self._settled != set(starts)
        if is_fresh:
            self._begin(frames, spans, starts)
        self._finished = {span: self._finished[span] for span in spans if span in self._finished}
        for _ in range(2):
            wanted = [span for span in spans if self._is_due(span)]
            segments = self._mapped(frames, tracks, wanted)
            for camera in (name for name in starts if name not in frames.scans):
                self._start_camera(camera, frames, segments, starts[camera] if is_fresh else None)
            if not segments and not self._finished:
                return None
            solution, converged = self._adjust(list(segments.values()))
            self._finished |= {span: self._finish(each) for span, each in segments.items()}
            if is_fresh or not any(map(self._is_due, self._finished)):
                break
        is_sure = all(s.fits and not s.doubts_m.any() for s in self._searches.values())
        self._settled = set(starts) if is_sure else None
        return self._summary(solution, converged)

    def _begin(self, frames: Frames, spans: Sequence[Span], starts: Mapping[str, Estimate]) -> None:
        self._rig, self._finished, self._searches = RigVariables(self.body), {}, {}
        self._epoch_ns = (spans[0].start_ns + spans[-1].end_ns) // 2
        self._rig.add_lidar(self.body, frames.scans[self.body])
        for sensor, start in starts.items():
            self._rig.add_mount(sensor, start, self._is_check)
            if sensor in frames.scans:
                self._rig.add_lidar(sensor, frames.scans[sensor])
            else:
                self._rig.add_camera(sensor, self._is_check)

    def _is_due(self, span: Span) -> bool:
        if span not in self._finished:
            return True
        about = self._finished[span].factor.about
        poses = [key for key in about if key.kind == POSE.kind]
        gaps = np.array([error_deg_m(about[key], self._rig.values[key]) for key in poses])
        return bool((gaps.reshape(-1, 2) > (STALE_DEG, STALE_M)).any())

    def _mapped(
        self, frames: Frames, tracks: Sequence[Trajectory], spans: Sequence[Span]
    ) -> dict[Span, Segment]:
        """By the lidars alone. The odometry's map is blurred, so the planes are found again."""
        lidars = [name for name in frames.scans if RANGE.of(name) in self._rig.priors]

        def segment(span: Span) -> Segment | None:
            track = covering(tracks, np.array([span.start_ns, span.end_ns]))
            scans = {name: frames.scans[name] for name in lidars}
            return Segment.of(span, track, scans, self._rig) if track else None

        found = {s: each for s, each in zip(spans, mapped(segment, spans), strict=True) if each}
        self._finished = {s: each for s, each in self._finished.items() if s not in spans}
        # Another lidar's start blurs the map further.
        for _ in range((1 + (len(lidars) > 1)) * bool(found)):
            self._step(list(found.values()), lidars)
            mapped(lambda each: each.find_planes(self._rig.values), found.values())
            found = {span: each for span, each in found.items() if len(each.planes)}
        return found

    def _start_camera(
        self, camera: str, frames: Frames, spans: Mapping[Span, Segment], start: Estimate | None
    ) -> None:
        """With the trajectory held: near enough for patches to be warped, and creases matched."""
        rig, keyframes = self._rig, frames.keyframes.get(camera, ())
        for span, segment in spans.items():
            segment.add_camera(camera, keyframes, span, rig.values, self._epoch_ns)
        segments = [segment for segment in spans.values() if camera in segment.cameras]
        if start is not None:
            self._searches[camera] = (
                self._search(camera, segments, start) if segments else NO_TRACKS
            )
        if not self._searches[camera].fits:
            rig.remove(camera)
            for segment in segments:
                del segment.cameras[camera]
        else:
            self._roughly(camera, segments, on_planes=True)

    def _search(self, camera: str, segments: Sequence[Segment], start: Estimate) -> CameraSearch:
        values, key = self._rig.values, POSE.of(camera)
        if (axis := open_axes.open_angle(start)) is not None:
            values[key] = open_axes.best_angle(
                segments[:: len(segments) // 4 + 1], camera, values, axis
            )
            self._rig.add_mount(camera, replace(start, T_target_source=values[key]))
        axes = open_axes.open_offsets([s.spline for s in segments], values[key], start)
        rows = np.pad(np.reshape(axes, (-1, 3)), ((0, 0), (3, 0))) / HELD_M
        held = LinearFactor({key: values[key]}, np.zeros(len(axes)), {key: rows})
        self._roughly(camera, segments, on_planes=False, held=[held])
        if np.median([s.cameras[camera].noise_px for s in segments]) > MAX_FLOW_NOISE_PX:
            return CameraSearch(fits=False)
        shifts = []
        for axis in axes:
            shifts.append(open_axes.best_shift(segments, camera, values, axis))
            values[key] = perturb(values[key], np.append(np.zeros(3), shifts[-1].best_m * axis))
        doubts_m = np.reshape(axes, (-1, 3)).T * [shift.doubt_m for shift in shifts]
        return CameraSearch(doubts_m, shifts[0].handedness if shifts else None)

    def _roughly(
        self,
        camera: str,
        segments: Sequence[Segment],
        on_planes: bool,
        held: Sequence[LinearFactor] = (),
    ) -> None:
        for _ in range(MAX_ROUGH_STEPS * bool(segments)):
            mapped(lambda each: each.triangulate(camera, self._rig.values, on_planes), segments)
            if (
                self._step(segments, [camera], with_path=False, held=held)[1]
                < ROUGHLY_SETTLED_SIGMAS
            ):
                break

    def _adjust(self, segments: Sequence[Segment]) -> tuple[Solution, bool]:
        """Everything together. Each contact and crease is matched again under the latest answer."""
        values, sensors = self._rig.values, {key.sensor for key in self._rig.priors}
        mapped(lambda each: each.measure_corners(values), segments)
        moved = np.inf
        for step in range(MAX_STEPS):
            if moved > ROUGHLY_SETTLED_SIGMAS or step < 2:
                mapped(lambda each: each.associate(values), segments)
            solution, moved = self._step(segments, sensors)
            # The first step frees the trajectory, so only the second weighs the pixels rightly.
            if moved < SETTLED_SIGMAS and (step > 1 or not segments):
                break
        return solution, moved < ROUGHLY_SETTLED_SIGMAS

    def _step(
        self,
        segments: Sequence[Segment],
        sensors: Collection[str],
        with_path: bool = True,
        held: Sequence[LinearFactor] = (),
    ) -> tuple[Solution, float]:
        """Of these sensors' variables. Also gives the longest move of a tested one, in its σ."""
        values, priors = self._rig.values, self._rig.priors
        free = {key: values[key] for key in priors if key.sensor in sensors}
        reductions = mapped(lambda each: each.reduce(values, free, with_path), segments)
        earlier = [each.factor for each in self._finished.values()]
        start = {key: values[key] for factor in earlier for key in factor.about} | free
        factors = [*(each.factor for each in reductions), *earlier, *held]
        solution = Problem(factors, priors).solve(start, least_iterations=1)
        values.update(solution.values)
        for segment, reduction in zip(segments, reductions, strict=True):
            segment.move(reduction, values)
        moves = [
            np.abs(local(key, values[key], free[key]) / solution.sigmas(key)).max()
            for key in _tested(free)
        ]
        return solution, max(moves, default=0.0)

    def _finish(self, segment: Segment) -> _Finished:
        fits = {name: segment.camera_fit(name, self._rig.values) for name in segment.cameras}
        return _Finished(segment.factor, fits, segment.spline.sampled())

    def _summary(self, solution: Solution, converged: bool) -> Adjusted:
        """No surer than the segments agree, nor than the search was of its start."""
        finished, kept = (
            [self._finished[span] for span in sorted(self._finished)],
            self._rig.shared_with_stages,
        )
        blocks = [each.factor for each in finished]
        factor = jackknife(blocks, solution.priors, _tested(kept), kept)[0]
        for camera, search in self._searches.items():
            if search.fits:
                factor = factor.with_error(
                    factor.jacobians[POSE.of(camera)][:, 3:] @ search.doubts_m
                )
        fits = {name: [f.fits[name] for f in finished if name in f.fits] for name in self._searches}
        paths = [each.path for each in finished]
        return Adjusted(factor, solution.values, converged, dict(self._searches), fits, paths)


def _tested(keys: Collection[Key]) -> list[Key]:
    return [key for key in keys if key.kind in {each.kind for each in TESTED}]
