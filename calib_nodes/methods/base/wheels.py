"""The lidar's pose and clock in the base's frame, from its own path against the wheels'.

The wheels' errors are estimated with them, as in Censi et al., "Simultaneous Calibration of
Odometry and Sensor Parameters for Mobile Robots" (2013).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import (
    Factor,
    LinearFactor,
    Linearization,
    numeric_jacobian,
    split_rows,
)
from calib_nodes.estimation.observability import observable_part
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Noise, Prior, Values
from calib_nodes.geometry.poses import invert, lengths, pose, rotation_matrix, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.evidence import Evidence, Plot, Series
from calib_nodes.methods.motion import diagnostics
from calib_nodes.methods.motion.hand_eye import BLOCKS, RATE_SPAN_S
from calib_nodes.methods.motion.pairs import align, motion_pairs
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.motion.stage import (
    MIN_WINDOWS,
    PATH_BIAS_SIGMAS,
    PRIOR_S,
    UNEXPLAINED_SHARE,
    in_motion,
)
from calib_nodes.methods.motion.time_offset import find_time_offset
from calib_nodes.methods.motion.windows import Windows, cut_windows
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.odometry.tracks import without_repeats
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE

STAGE = "wheels"
# The odometry's relative errors in distance and in rotation, and its veer in rad/m, which wheels of
# unequal size cause. A skid-steered base may overstate its turns by a third.
WHEEL_ERRORS = Key("wheel errors")
WHEEL_PRIOR = Prior([0.03, 0.05, 0.02], heavy_tailed=True)
# In a bend, the odometry is off sideways by this many seconds times ∫ v ω dt, because tyres slip
# and the heading is integrated late. Unmodelled, it would look like an offset in x.
SIDESLIP, SIDESLIP_PRIOR = Key("sideslip"), Prior(0.05, heavy_tailed=True)
# A typical base's σ over one window, about and along x, y and z. Each is rescaled from the data.
RESIDUAL_SIGMAS = {
    **{Noise(f"base rotation {axis}"): np.radians(0.1) for axis in "xyz"},
    **{Noise(f"base translation {axis}"): 0.003 for axis in "xyz"},
}
AXES = (POSE, CLOCK)
NO_MOTION = Diagnostic(
    "wheels_no_motion",
    "The wheel odometry and the lidar show too little motion together: drive for a minute.",
)
DISAGREE = Diagnostic(
    "wheels_disagree",
    "The wheel odometry does not move as the lidar does: check that it is this robot's, "
    "in metres and radians, and give another with --odom.",
)
NO_TURN = Diagnostic(
    "wheels_no_turn",
    "Only turns show where the sensors are from the wheels: drive a figure of eight.",
)


class Wheels(NamedTuple):
    result: StageResult
    # The wheels' errors under calibration.yaml's keys. One that was not observed is left out.
    errors: dict[str, float]


class WheelFactor(Factor):
    """Each window's rotation, and its translation in the base's axes at half that rotation.

    In those axes, an error in the rotation does not change the translation's direction.
    """

    def __init__(self, windows: Windows, wheels: Trajectory) -> None:
        begins_ns, lasts_ns = windows.spans_ns[:, :1], np.diff(windows.spans_ns)
        at_ns = begins_ns + lasts_ns * np.arange(1, 10, 2) // 10
        rates = wheels.rates(at_ns.ravel(), int(lasts_ns.mean()) // 10).reshape(*at_ns.shape, 6)
        # The integral of speed times rate of turn over each window.
        self._bends_m_s = np.mean(rates[..., 2] * rates[..., 3] * lasts_ns / 1e9, axis=1)
        self.windows, self.measured = windows, _turns_and_chords(windows.camera_motion)
        turns, travels = lengths(self.measured[:, :3]), lengths(self.measured[:, 3:])
        # Slip grows with the distance rolled and the angle turned, and so does σ.
        turning, rolling = (np.hypot(1, each / max(each.mean(), 0.01)) for each in (turns, travels))
        shapes = np.column_stack([turning, turning, turning, rolling, turning, rolling])
        self.sigmas = shapes * list(RESIDUAL_SIGMAS.values())

    def predicted(self, values: Values, lidar_error: Array | None = None) -> Array:
        lidar = self.windows.lidar_motion(values[CLOCK][0])
        lidar = lidar if lidar_error is None else lidar @ lidar_error
        true = _turns_and_chords(values[POSE] @ lidar @ invert(values[POSE]))
        scale, turn, veer = values[WHEEL_ERRORS]
        read = true * [1, 1, 1 + turn, 1 + scale, 1 + scale, 1]
        read[:, 2] += veer * true[:, 3]
        read[:, 4] -= values.get(SIDESLIP, 0.0) * self._bends_m_s
        return read

    def linearize(self, values: Values, lidar_error: Array | None = None) -> Linearization:
        def residuals(at: Values) -> Array:
            return ((self.predicted(at, lidar_error) - self.measured) / self.sigmas).ravel()

        keys = [key for key in (*AXES, WHEEL_ERRORS, SIDESLIP) if key in values]
        jacobians = {key: numeric_jacobian(residuals, values, key, 1e-5) for key in keys}
        # A base rocks about its suspension, not its origin, so rocking does not show the height.
        jacobians[POSE][:, 5] = 0.0
        return Linearization(residuals(values), jacobians)


def calibrate_wheels(
    lidar: Sequence[Trajectory],
    wheels: Sequence[Trajectory],
    settings: MotionSettings,
    T_initial: Array | None = None,
    with_sideslip: bool = False,
) -> Wheels:
    """`T_initial` decides only the axes that the motion leaves unobservable."""
    lidar, wheels = [track.smoothed() for track in without_repeats(lidar)], without_repeats(wheels)
    if not lidar or not wheels:
        return Wheels(StageResult(STAGE, advice=(NO_MOTION,)), {})
    offset_s = find_time_offset(lidar, wheels, 0.0) or 0.0
    windows = cut_windows(lidar, wheels, offset_s, settings.window_s)
    windows = windows.select(in_motion(windows, offset_s, settings)) if len(windows) else windows
    if len(windows) < MIN_WINDOWS:
        return Wheels(StageResult(STAGE, advice=(NO_MOTION,)), {})
    T, pairs = (
        np.eye(4) if T_initial is None else T_initial,
        motion_pairs(windows, offset_s, settings),
    )
    T = pose(align(pairs, T[:3, :3], settings.trim_share)[0], T[:3, 3])
    belief = Belief(Estimate.around(T, LOOSE_DEG, LOOSE_M, offset_s, PRIOR_S))
    whole, rows = WheelFactor(windows, Trajectory.joined(wheels)), 6 * np.arange(len(windows))
    parts = split_rows(whole, {noise: (rows + k, 1) for k, noise in enumerate(RESIDUAL_SIGMAS)})
    priors = {WHEEL_ERRORS: WHEEL_PRIOR} | ({SIDESLIP: SIDESLIP_PRIOR} if with_sideslip else {})
    errors = {key: np.zeros(np.size(prior.sigma)) for key, prior in priors.items()}
    solution = belief.problem(parts, priors).solve({**belief.prior.values, **errors})
    if not _agrees(whole, solution.values, settings):
        return Wheels(StageResult(STAGE, advice=(DISAGREE,)), {})
    factor = _summary(whole, parts, solution, belief)
    advice = (
        diagnostics.advise(pairs, belief.prior, settings)[:-1] if pairs.axis_count else (NO_TURN,)
    )
    result = StageResult(STAGE, (factor,), advice, evidence=_evidence(whole, solution.values))
    return Wheels(result, _errors(solution, has_turns=pairs.axis_count > 0))


def _turns_and_chords(motions: Array) -> Array:
    turns = rotation_vector(motions[:, :3, :3])
    return np.hstack(
        [turns, np.einsum("nji,nj->ni", rotation_matrix(turns / 2), motions[:, :3, 3])]
    )


def _agrees(whole: WheelFactor, values: Values, settings: MotionSettings) -> bool:
    left, seen = (
        np.array([np.mean(lengths(each[:, 2:3])), np.mean(lengths(each[:, 3:5]))])
        for each in (whole.predicted(values) - whole.measured, whole.measured)
    )
    least = np.array([np.radians(settings.turn_deg), settings.travel_m])
    gains = 1 + values[WHEEL_ERRORS][:2]
    return bool(
        (left < UNEXPLAINED_SHARE * np.maximum(seen, least)).all()
        and (gains > 0.5).all()
        and (gains < 2).all()
    )


def _summary(
    whole: WheelFactor, parts: Sequence[Factor], solution: Solution, belief: Belief
) -> LinearFactor:
    """All windows as one factor, without the directions that only the path's noise excites."""
    weighted = solution.stacked(parts)
    count, scales = (
        len(whole.windows),
        np.array([solution.scales[noise] for noise in RESIDUAL_SIGMAS]),
    )
    noise = (
        np.random.default_rng(0).standard_normal((count, 6))
        * scales
        * list(RESIDUAL_SIGMAS.values())
    )
    noise = noise.reshape(count, 2, 3) @ solution.values[POSE][:3, :3]
    error = pose(rotation_matrix(noise[:, 0]), noise[:, 1])
    noisy, plain = (
        whole.linearize(solution.values, each).jacobians[POSE] for each in (error, None)
    )
    false = np.column_stack(
        [(noisy - plain) / np.tile(scales, count)[:, None], np.full(6 * count, 1 / RATE_SPAN_S)]
    )
    stretch = np.tile(np.arange(count) * min(BLOCKS, count) // count, 6)
    blocks = [weighted.rows(stretch == number) for number in np.unique(stretch)]
    blocks = observable_part(blocks, AXES, false.T @ false, belief.prior.sigmas)
    factor = jackknife(blocks, solution.priors, AXES, AXES)[0]
    return factor.with_error(factor.columns(AXES) * PATH_BIAS_SIGMAS)


def _errors(solution: Solution, has_turns: bool) -> dict[str, float]:
    """The errors to report, with their σ.

    Yaw is the wheels' difference over the track width, so its gain combines the errors of both.
    """
    (scale, turn, veer), covariance = (
        solution.values[WHEEL_ERRORS],
        solution.covariance(WHEEL_ERRORS),
    )
    found = {
        "scale_error": (scale, np.array([1.0, 0, 0])),
        "veer_deg_per_m": (np.degrees(veer), np.degrees([0, 0, 1.0])),
    }
    if has_turns:
        ratio = (1 + scale) / (1 + turn)
        found["track_error"] = (ratio - 1, np.array([1, -ratio, 0]) / (1 + turn))
    errors: dict[str, float] = {}
    for name, (value, gradient) in found.items():
        errors |= {
            name: float(value),
            f"sigma_{name}": float(np.sqrt(gradient @ covariance @ gradient)),
        }
    return errors


def _evidence(whole: WheelFactor, values: Values) -> Evidence:
    as_read = whole.measured
    by_lidar = whole.predicted({**values, WHEEL_ERRORS: np.zeros(3), SIDESLIP: np.zeros(1)})
    corrected = as_read - (whole.predicted(values) - by_lidar)
    series = []
    for label, steps in (
        ("lidar", by_lidar),
        ("wheels", as_read),
        ("wheels, corrected", corrected),
    ):
        headings = np.cumsum(steps[:, 2]) - steps[:, 2] / 2
        places = np.cumsum((steps[:, 3] + 1j * steps[:, 4]) * np.exp(1j * headings))
        series.append(Series(label, np.column_stack([places.real, places.imag])))
    note = "The base's path, by the lidar and by the wheels. Stops and gaps are left out."
    return Evidence(
        plots=(Plot("The wheels against the lidar", "m", "m", tuple(series), True, note),)
    )
