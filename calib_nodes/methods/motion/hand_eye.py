"""The full hand-eye solve: rotation, translation and time offset over all windows.

Each window has six residuals: three of turn, two of the direction of travel, and the change of
the camera's scale since the window before. The scale may so wander, as a monocular one does.
"""

from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert, pose, rotation_matrix, rotation_vector, unit
from calib_nodes.methods.motion.windows import Windows
from calib_nodes.observations.honesty import jackknife, seen_part, widened
from calib_nodes.observations.observation import numeric_rows
from calib_nodes.rig.estimate import STATE_SIZE, Estimate

STEPS, FREE_STEPS = 14, 4
LEAST_NOISES = np.array([2e-5, 2e-5, 2e-5, 1e-4, 1e-4, 1e-3])
CAUCHY_NOISES = 2.5
BLOCKS = 10
FEW_TRAVELS = 3
# Optical flow drifts alike in every window, which no scatter shows.
LASTING = np.array([np.radians(0.04)] * 3 + [0.003] * 3 + [0.0003])
# An odometry's errors repeat with its motion, so that windows beyond this many add little.
INDEPENDENT_WINDOWS = 16
# Noise in the poses is also noise in the rates, taken over about this long, that show time.
RATE_SPAN_S = 0.4


@dataclass(frozen=True, eq=False)
class HandEye:
    estimate: Estimate
    # Of the windows alone, without the prior.
    information: Array
    # The typical window's misfit, in radians.
    turn_noise: float
    direction_noise: float
    # Metres for one unit of the camera's path, by window. NaN where it stood.
    scales: Array


class _Problem:
    def __init__(self, windows: Windows, time_offset_s: float, travel_m: float) -> None:
        self.windows = windows
        lidar, camera = windows.lidar_motion(time_offset_s), windows.camera_motion
        self.travel_m = np.linalg.norm(lidar[:, :3, 3], axis=1)
        self.camera_travel = np.linalg.norm(camera[:, :3, 3], axis=1)
        moving = (self.travel_m > travel_m) & (self.camera_travel > 0)
        chained = np.append(False, windows.follows & moving[1:] & moving[:-1])
        self.used = np.column_stack([*[np.ones(len(windows), bool)] * 3, moving, moving, chained])
        ahead = unit(camera[:, :3, 3])
        # Level and upright in the image: a camera's errors differ between the two.
        level = unit(np.cross([1e-3, 1.0, 0.0], ahead))
        self.across = np.stack([level, np.cross(ahead, level)], axis=1)
        self.ahead = ahead
        # A direction is the less sure the shorter the way, and a turn the longer it is.
        typical_m = np.median(self.travel_m[moving]) if moving.any() else 1.0
        shortness = np.hypot(1, typical_m / np.maximum(self.travel_m, travel_m))
        angles = np.linalg.norm(rotation_vector(lidar[:, :3, :3]), axis=1)
        length = np.hypot(1, angles / max(float(np.mean(angles)), 0.01) / 2)
        self.shapes = np.column_stack([length] * 3 + [shortness * length] * 3)

    def predicted(self, at: Estimate, lidar_error: Array | None = None) -> Array:
        lidar = self.windows.lidar_motion(at.time_offset_s)
        lidar = lidar if lidar_error is None else lidar @ lidar_error
        return at.T_target_source @ lidar @ invert(at.T_target_source)

    def residuals(self, at: Estimate, lidar_error: Array | None = None) -> Array:
        motion, seen = self.predicted(at, lidar_error), self.windows.camera_motion
        turns = rotation_vector(np.swapaxes(seen[:, :3, :3], 1, 2) @ motion[:, :3, :3])
        way = unit(motion[:, :3, 3])
        # A stereographic angle, so that going backward is no fit.
        forward = np.maximum(1 + np.einsum("ni,ni->n", way, self.ahead), 1e-3)
        directions = 2 * np.einsum("nki,ni->nk", self.across, way) / forward[:, None]
        log_scales = np.log(np.nan_to_num(self.scales(motion), nan=1.0))
        drift = np.diff(log_scales, prepend=0.0)
        return (np.column_stack([turns, directions, drift]) * self.used / self.shapes).ravel()

    def scales(self, motion: Array) -> Array:
        lengths = np.where(self.used[:, 3], self.camera_travel, np.nan)
        return np.maximum(np.linalg.norm(motion[:, :3, 3], axis=1), 1e-6) / lengths

    def noises(self, residuals: Array) -> Array:
        """One for each kind of residual."""
        columns = zip(np.abs(residuals).T, self.used.T, strict=True)
        typical = [1.48 * np.median(sizes[used]) if used.any() else 0 for sizes, used in columns]
        # With few windows, the fit itself takes up much of their scatter.
        counts = np.maximum(self.used.sum(axis=0), 1)
        noises = np.maximum(typical * (1 + 12 / counts**1.5), LEAST_NOISES)
        # Or all of it, by chance: a few directions cannot show one way to be the far quieter.
        noises[3:5] = np.maximum(noises[3:5], noises[3:5].max() * min(1, FEW_TRAVELS / counts[3]))
        return noises


def solve_hand_eye(windows: Windows, prior: Estimate, travel_m: float) -> HandEye:
    problem = _Problem(windows, prior.time_offset_s, travel_m)
    prior_information, at = np.linalg.inv(prior.covariance), prior
    for number in range(STEPS):
        slopes, residuals, noises, noise_information = _linearise(problem, at)
        flat = slopes.reshape(-1, STATE_SIZE)
        # At first the misfit is the start's own, and would pass for noise that hides the answer.
        if number >= FREE_STEPS:
            slopes = slopes @ seen_part(flat.T @ flat, noise_information, prior.sigmas)
        informations = np.einsum("nki,nkj->nij", slopes, slopes)
        gradients = np.einsum("nki,nk->ni", slopes, residuals)
        total = informations.sum(axis=0) + prior_information
        step = -np.linalg.solve(total, gradients.sum(axis=0) + prior_information @ at.minus(prior))
        at = at.moved(step)
        if number >= FREE_STEPS and step @ total @ step < 1e-3:
            break

    firsts = np.unique(np.linspace(0, len(windows), BLOCKS, endpoint=False).astype(int))
    scatter = jackknife(
        np.add.reduceat(informations, firsts), np.add.reduceat(gradients, firsts), prior_information
    )
    information = informations.sum(axis=0) / max(1.0, len(windows) / INDEPENDENT_WINDOWS)
    information = widened(information, scatter + np.diag(LASTING**2))
    return HandEye(
        replace(at, covariance=np.linalg.inv(information + prior_information)),
        information,
        float(np.linalg.norm(noises[:3])),
        float(np.linalg.norm(noises[3:5])),
        problem.scales(problem.predicted(at)),
    )


def _linearise(problem: _Problem, at: Estimate) -> tuple[Array, Array, Array, Array]:
    """Weighted slopes and residuals by window, the noises, and what noise alone seems to show."""
    rows = numeric_rows(problem.residuals, at)
    residuals = rows.residuals.reshape(-1, 6)
    noises = problem.noises(residuals)
    squares = (residuals / noises) ** 2
    # A window whose turn is wrong has lost track, and is doubted as a whole.
    squares = np.maximum(squares, squares[:, :3].mean(axis=1, keepdims=True))
    roots = 1 / (noises * np.sqrt(1 + squares / CAUCHY_NOISES**2))

    random = np.random.default_rng(0).standard_normal((2, len(residuals), 3))
    turn_sigma, direction_sigma = np.sqrt([np.mean(noises[:3] ** 2), np.mean(noises[3:5] ** 2)])
    shifts = random[1] * (direction_sigma * problem.travel_m)[:, None]
    error = pose(rotation_matrix(turn_sigma * random[0]), shifts)
    false = numeric_rows(lambda moved: problem.residuals(moved, error), at).jacobian - rows.jacobian
    false[:, -1] = (noises * problem.used / RATE_SPAN_S).ravel()
    false *= roots.reshape(-1, 1)
    slopes = rows.jacobian.reshape(-1, 6, STATE_SIZE) * roots[..., None]
    return slopes, residuals * roots, noises, false.T @ false
