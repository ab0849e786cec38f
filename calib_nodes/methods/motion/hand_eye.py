"""The full hand-eye solve: rotation, translation and time offset over all windows.

Each window has six residuals: three for rotation, two for the direction of travel, and one for the
change in the camera's log scale since the previous window. So the scale may drift, as a monocular
odometry's does.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import (
    Factor,
    LinearFactor,
    Linearization,
    numeric_jacobian,
    split_rows,
)
from calib_nodes.estimation.observability import observable_part, unobservable_directions
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Noise, Prior, Values
from calib_nodes.geometry.poses import invert, pose, rotation_matrix, rotation_vector, unit
from calib_nodes.methods.motion.windows import Windows
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE

# The σ of a typical odometry over one window. Each is rescaled from the data.
RESIDUAL_SIGMAS = {
    **{Noise(f"window rotation {axis}"): np.radians(0.1) for axis in "xyz"},
    **{Noise(f"window direction {way}"): np.radians(1.0) for way in ("level", "upright")},
    Noise("window scale"): 0.03,
}
# The relative error of the camera's rotation angles, which a wrong focal length causes.
TURN_GAIN, TURN_GAIN_SIGMA = Key("turn gain"), 0.01
# The number of consecutive blocks into which the jackknife splits the drive.
BLOCKS = 10
# The time offset is observed through velocities, which are pose differences over about this long.
# Pose noise divided by this is therefore the noise of the time offset's Jacobian.
RATE_SPAN_S = 0.4
AXES = (POSE, CLOCK)


@dataclass(frozen=True, eq=False)
class HandEye:
    estimate: Estimate
    factor: LinearFactor
    # The estimated σ of a typical window's rotation and direction residuals, in radians.
    turn_noise: float
    direction_noise: float
    # The horizontal component, in the image, of `direction_noise`.
    level_noise: float
    # For each window, metres per unit of the camera's path. NaN if the camera did not travel.
    scales: Array


class HandEyeFactor(Factor):
    def __init__(self, windows: Windows, time_offset_s: float, travel_m: float) -> None:
        self.windows = windows
        # Cached, because most columns of the numeric Jacobian do not change the time offset.
        self._lidar_motion = lru_cache(4)(windows.lidar_motion)
        lidar, camera = windows.lidar_motion(time_offset_s), windows.camera_motion
        self.travel_m = np.linalg.norm(lidar[:, :3, 3], axis=1)
        self.camera_travel = np.linalg.norm(camera[:, :3, 3], axis=1)
        moving = (self.travel_m > travel_m) & (self.camera_travel > 0)
        chained = np.append(False, windows.follows & moving[1:] & moving[:-1])
        self.used = np.column_stack([*[np.ones(len(windows), bool)] * 3, moving, moving, chained])
        ahead = unit(camera[:, :3, 3])
        # Split the direction's residual into horizontal and vertical, as their noises differ.
        level = unit(np.cross([1e-3, 1.0, 0.0], ahead))
        self.across = np.stack([level, np.cross(ahead, level)], axis=1)
        self.ahead = ahead
        # The σ of direction and scale grows for a short travel, and every σ grows for a large turn.
        typical_m = np.median(self.travel_m[moving]) if moving.any() else 1.0
        shortness = np.hypot(1, typical_m / np.maximum(self.travel_m, travel_m))
        angles = np.linalg.norm(rotation_vector(lidar[:, :3, :3]), axis=1)
        length = np.hypot(1, angles / max(float(np.mean(angles)), 0.01) / 2)
        shapes = np.column_stack([length] * 3 + [shortness * length] * 3)
        self.sigmas = shapes * list(RESIDUAL_SIGMAS.values())
        self.camera_turns = rotation_vector(camera[:, :3, :3])

    def predicted(self, values: Values, lidar_error: Array | None = None) -> Array:
        lidar = self._lidar_motion(float(values[CLOCK][0]))
        lidar = lidar if lidar_error is None else lidar @ lidar_error
        return values[POSE] @ lidar @ invert(values[POSE])

    def linearize(self, values: Values, lidar_error: Array | None = None) -> Linearization:
        def residuals(at: Values) -> Array:
            return self._residuals(at, lidar_error)

        jacobians = {
            key: numeric_jacobian(residuals, values, key, 1e-5) for key in (*AXES, TURN_GAIN)
        }
        return Linearization(residuals(values), jacobians)

    def _residuals(self, values: Values, lidar_error: Array | None) -> Array:
        motion, seen = self.predicted(values, lidar_error), self.windows.camera_motion
        turns = rotation_vector(np.swapaxes(seen[:, :3, :3], 1, 2) @ motion[:, :3, :3])
        turns += values[TURN_GAIN] * self.camera_turns
        way = unit(motion[:, :3, 3])
        # Project the direction's error stereographically, so that reversed travel does not fit.
        forward = np.maximum(1 + np.einsum("ni,ni->n", way, self.ahead), 1e-3)
        directions = 2 * np.einsum("nki,ni->nk", self.across, way) / forward[:, None]
        log_scales = np.log(np.nan_to_num(self.scales(motion), nan=1.0))
        drift = np.diff(log_scales, prepend=0.0)
        return (np.column_stack([turns, directions, drift]) * self.used / self.sigmas).ravel()

    def scales(self, motion: Array) -> Array:
        lengths = np.where(self.used[:, 3], self.camera_travel, np.nan)
        return np.maximum(np.linalg.norm(motion[:, :3, 3], axis=1), 1e-6) / lengths


def solve_hand_eye(windows: Windows, prior: Estimate, travel_m: float) -> HandEye:
    whole = HandEyeFactor(windows, prior.time_offset_s, travel_m)
    rows = {
        noise: 6 * np.flatnonzero(used) + column
        for column, (noise, used) in enumerate(zip(RESIDUAL_SIGMAS, whole.used.T, strict=True))
    }
    parts = split_rows(whole, {noise: (each, 1) for noise, each in rows.items()})
    priors = {**Belief(prior).priors, TURN_GAIN: Prior(TURN_GAIN_SIGMA)}
    solution = Problem(parts, priors).solve({**prior.values, TURN_GAIN: np.zeros(1)})
    weighted, noise = _weighted(whole, parts, solution)
    jacobian = weighted.columns(AXES)
    unobservable = unobservable_directions(jacobian.T @ jacobian, noise, prior.sigmas)
    if unobservable.size:
        # Only noise has moved the estimate in these directions, so solve again with them fixed.
        held = np.split(1e3 * unobservable.T / prior.sigmas, [6], axis=1)
        hold = LinearFactor(
            prior.values, np.zeros(unobservable.shape[1]), dict(zip(AXES, held, strict=True))
        )
        solution = Problem([*parts, hold], priors).solve(solution.values, solution.scales)
        weighted, noise = _weighted(whole, parts, solution)

    window = np.concatenate(list(rows.values())) // 6
    block = window * min(BLOCKS, len(windows)) // len(windows)
    blocks = [weighted.rows(block == b) for b in np.unique(block)]
    blocks = observable_part(blocks, AXES, noise, prior.sigmas)
    factor = jackknife(blocks, priors, AXES, AXES)[0]
    sigmas = _sigmas(solution)
    return HandEye(
        Belief(prior, (factor,), Estimate.of(solution)).estimate,
        factor,
        float(np.linalg.norm(sigmas[:3])),
        float(np.linalg.norm(sigmas[3:5])),
        float(sigmas[3]),
        whole.scales(whole.predicted(solution.values)),
    )


def _sigmas(solution: Solution) -> Array:
    return np.array([s * solution.scales.get(noise, 0.0) for noise, s in RESIDUAL_SIGMAS.items()])


def _weighted(
    whole: HandEyeFactor, parts: list[Factor], solution: Solution
) -> tuple[LinearFactor, Array]:
    """The weighted factor, and the information matrix that the odometry's noise alone gives."""
    sigmas = _sigmas(solution)
    random = np.random.default_rng(0).standard_normal((2, len(whole.used), 3))
    turn_sigma, direction_sigma = np.sqrt([np.mean(sigmas[:3] ** 2), np.mean(sigmas[3:5] ** 2)])
    shifts = random[1] * (direction_sigma * whole.travel_m)[:, None]
    error = pose(rotation_matrix(turn_sigma * random[0]), shifts)
    noisy, plain = (whole.linearize(solution.values, each).jacobians for each in (error, None))
    scales = np.maximum(sigmas / list(RESIDUAL_SIGMAS.values()), 1e-9)
    by_pose = (noisy[POSE] - plain[POSE]).reshape(-1, 6, 6) / scales[:, None]
    false = np.dstack([by_pose, whole.used / RATE_SPAN_S]).swapaxes(0, 1)[whole.used.T]
    false *= np.sqrt(np.concatenate([solution.robust_weights(part) for part in parts]))[:, None]
    return solution.stacked(parts), false.T @ false
