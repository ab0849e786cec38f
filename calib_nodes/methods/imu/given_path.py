"""An IMU against a path that is given: the drive's adjustment, with poses in place of returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calib_nodes.adjustment.noise import NOISE, probed, squares_after
from calib_nodes.adjustment.segment_imu import ImuFit, SegmentImu, imu_fits
from calib_nodes.adjustment.steps import REMATCH_SIGMAS, step
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import BundleEquations, Reduction
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.problem import CONVERGED_SCALE, CONVERGED_SIGMAS
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Prior, Values, tangent_size
from calib_nodes.factors.path_priors import smoothness
from calib_nodes.factors.pose_on_path import PATH_SCALE, poses_on_path
from calib_nodes.geometry.poses import pose
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.imu import diagnostics
from calib_nodes.methods.imu.mending import mended
from calib_nodes.methods.imu.report import imu_result
from calib_nodes.methods.imu.start import ImuStart
from calib_nodes.methods.scene.drive import SEGMENT_S
from calib_nodes.methods.scene.drive_diagnostics import UNSETTLED
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.model.spline import POSITIONS, ROTATIONS, Spline
from calib_nodes.model.store import Span, cut_spans
from calib_nodes.rig.imu_model import USUAL_NOISE
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.rig.marginals import marginal
from calib_nodes.sensors.imu import ImuSamples
from calib_nodes.validation.timing import DECISIVE_SIGMAS, drift_warnings

PATH = PATH_SCALE.sensor
# A typical SLAM's σ, in radians and metres. It is rescaled from the data.
PATH_SIGMAS = np.array([1e-3, 2e-3])
MAX_STEPS, MOST_SEGMENTS, MIN_POSES = 12, 20, 10
# A smaller scale error is not reported, as it may be the accelerometer's own.
NOTABLE_SCALE = 0.05
# The prior on the scale, relative to its initial estimate. A SLAM's is good to about 1%.
SCALE_PRIOR = Prior(0.01, np.ones(1))


@dataclass(eq=False)
class _PathSegment:
    path: Trajectory
    spline: Spline
    imu: SegmentImu
    _rows: list[Linearization] = field(default_factory=list)

    def reduce(self, values: Values, free: Values, with_path: bool) -> Reduction:
        sizes = [tangent_size(key, value) for key, value in free.items()]
        equations = BundleEquations({**self.spline.sizes, **self.imu.sizes}, free, sizes)
        measured = self.imu.add_to(equations, self.spline, values)
        rows = poses_on_path(self.spline, self.path, values, PATH_SIGMAS * values[NOISE.of(PATH)])
        self._rows = probed(PATH, rows, self.spline.start_ns + 1)
        for each in (*self._rows, *smoothness(self.spline, [measured])):
            equations.add(each)
        return equations.reduce()

    def move(self, reduction: Reduction, values: Values) -> dict[str, Array]:
        steps = reduction.steps(values)
        self.spline = self.imu.shaken(self.spline.moved(steps[ROTATIONS], steps[POSITIONS]), values)
        return {self.imu.name: self.imu.move(steps), PATH: squares_after(self._rows, steps)}


def fit_to_path(tracks: Sequence[Trajectory], start: ImuStart) -> tuple[StageResult, ImuFit | None]:
    if start.estimate is None:
        return imu_result(start), None
    imu, rig = start.samples.frame, RigVariables(PATH)
    rig.add_mount(imu, start.estimate)
    rig.add_imu(imu)
    rig.add_noise(PATH)
    rig.values[PATH_SCALE], rig.priors[PATH_SCALE] = np.ones(1), SCALE_PRIOR
    tracks = mended(tracks, start).trusted
    if not (segments := _segments(tracks, start, rig.values)):
        return imu_result(replace(start, estimate=None, advice=(diagnostics.NO_PATH,))), None
    most_noise = _most_noise(start.samples)
    for _ in range(MAX_STEPS):
        before = _noises(rig.values)
        last = step(rig, list(segments.values()), (imu, PATH))
        rig.values[NOISE.of(imu)] = np.minimum(rig.values[NOISE.of(imu)], most_noise)
        noise_change = np.abs(np.log(_noises(rig.values) / before)).max()
        if last.sigmas < CONVERGED_SIGMAS and noise_change < CONVERGED_SCALE:
            break
    solution, mount = last.solution, [POSE.of(imu), CLOCK.of(imu)]
    factor, growth = jackknife(last.factors, solution.priors, mount, mount)
    warnings = drift_warnings(solution, growth)
    warnings += [UNSETTLED] * (last.sigmas > REMATCH_SIGMAS)
    scale = start.scale / solution.values[PATH_SCALE][0]
    sigma = scale * solution.sigmas(PATH_SCALE)[0] * growth**0.5
    if abs(scale - 1) > max(NOTABLE_SCALE, DECISIVE_SIGMAS * sigma):
        warnings.append(diagnostics.PATH_SCALE.filled(scale))
    fit = imu_fits(rig.values, solution, growth)[imu]
    return imu_result(start, marginal([factor], imu, PATH), fit, warnings), fit


def _most_noise(samples: ImuSamples) -> Array:
    """An upper bound on the IMU's noise, as a multiple of `USUAL_NOISE`.

    White noise cannot exceed what the readings' second differences show. Without this bound, a
    SLAM's slow errors would be taken for IMU noise, and the spline would follow them.
    """
    bends = np.diff([samples.rates_rad_s, samples.forces_m_s2], 2, axis=1).reshape(2, -1)
    squares = np.nansum(bends**2, axis=1) / np.isfinite(bends).sum(axis=1).clip(1)
    # A driver's low-pass filter hides noise from this test, so the bound is at least 1.
    return np.maximum(np.sqrt(squares / 6 * samples.period_s) / USUAL_NOISE, 1.0)


def _noises(values: Values) -> Array:
    return np.hstack([value for key, value in values.items() if key.kind == NOISE.kind])


def _segments(
    tracks: Sequence[Trajectory], start: ImuStart, values: Values
) -> dict[Span, _PathSegment]:
    """The segments with the most motion, in time order. Each has its origin at its first pose."""
    middle_ns = int(tracks[0].stamps_ns[0]) // 2 + int(tracks[-1].stamps_ns[-1]) // 2
    found, unplaced = dict[Span, _PathSegment](), SegmentImu(start.samples, middle_ns)
    for span in sorted(cut_spans(tracks, SEGMENT_S), key=lambda span: -span.motion):
        track = covering(tracks, np.array(span[:2]))
        assert track is not None
        inside = (track.stamps_ns >= span.start_ns) & (track.stamps_ns < span.end_ns)
        if inside.sum() < MIN_POSES or len(found) == MOST_SEGMENTS:
            continue
        stamps_ns, T = track.stamps_ns[inside], track.T_world_sensor[inside]
        path = Trajectory(stamps_ns, pose(T[:, :3, :3], start.scale * (T - T[0])[:, :3, 3]))
        spline = Spline.along(path, int(stamps_ns[0]), int(stamps_ns[-1]), with_imu=True)
        if imu := unplaced.on(spline, values):
            found[span] = _PathSegment(path, spline, imu)
    return dict(sorted(found.items()))
