"""Solves the rig on clips of a drive, re-associating corners and planes as it moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.observability import observable_part
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Noise, Prior, Values, local
from calib_nodes.geometry.poses import lengths, perturb
from calib_nodes.methods.scene.depths import PlacedClip
from calib_nodes.methods.scene.track_factor import (
    CLIP_PRIOR,
    CLIP_SIZE,
    EXTENDED,
    FALSE_JITTER,
    GRAZING,
    GRAZING_BIAS,
    GRAZING_LENS,
    GRAZING_SHIFT,
    TRAVEL_BIAS,
    TrackFactor,
    associate,
    corner_residuals_px,
    remeasured,
)
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import CLOCK, LENS, POSE, READOUT, RIG_KEYS
from calib_nodes.threads import mapped

MIN_CLIP_CORNERS, MIN_CLIPS = 12, 3
MAX_ROUNDS, ROUND_ITERATIONS, ROUGH_CLIPS = 6, 8, 24
# Corners keep their planes while the estimate moves by less than this.
SAME_ASSOCIATION = np.array([np.radians(0.15)] * 3 + [0.02] * 3 + [0.003])
# A patch on the floor is warped by the camera's height, and is measured again if that was far off.
SAME_WARP = np.array([np.radians(1.0)] * 3 + [0.08] * 3 + [0.05])
BLOCKS = 16
OPEN_HEIGHT_M, TRIED_LIFTS_M = 0.2, np.linspace(-0.6, 0.6, 13)
TRIED_CLIPS, TRIED_CORNERS, TRIED_ANGLES, TRIED_WITHIN_PX, PRIOR_S = 8, 200, 36, 2.0, 0.1
# Measured against known paths, lidar odometry is off all through a drive by up to 0.1% and 0.04° in
# its travel, 0.02° in its axis of rotation, and 0.4 ms. Real ranges may be worse than those were.
TRAVEL_SIGMAS = np.array([0.005, *[np.radians(0.04)] * 3])
AXIS_SIGMA_RAD, ODOMETRY_CLOCK_SIGMA_S = np.radians(0.02), 0.0004
# The grazing corners' common bias, as a share of their planes' distance.
COMMON_GRAZING_SIGMA = 0.01
BIAS_PRIORS = {
    TRAVEL_BIAS: Prior(TRAVEL_SIGMAS, heavy_tailed=True),
    GRAZING_BIAS: Prior(0.005, noise=Noise("grazing bias", least_scale=1.0)),
    # By this much, the lens has differed with and without those corners.
    GRAZING_LENS: Prior([0.002, 0.004, *[0.002] * 5, 0.0006, 0.0006]),
    FALSE_JITTER: Prior(1.0),
}
# For telling what is observable.
LOOSE_SIGMAS = Estimate.around(np.eye(4), LOOSE_DEG, LOOSE_M, sigma_s=0.1).sigmas


@dataclass(frozen=True, eq=False)
class Refinement:
    factor: LinearFactor
    # With the corners measured free of drift.
    clips: Sequence[PlacedClip]
    values: Values
    converged: bool
    residuals_px: Array

    @property
    def noise_px(self) -> float:
        return 1.48 * float(np.median(np.abs(self.residuals_px)))


def refine(clips: Sequence[PlacedClip], belief: Belief) -> Refinement | None:
    """None where too few corners lie on the lidar's surfaces."""
    values, scales = belief.values, dict[Noise, float]()
    if any(placed.clip.covariances_px is None for placed in clips):
        values = _with_height_found(clips[:: -(-len(clips) // TRIED_CLIPS)], belief)
        # Optical flow alone comes near enough for the patches to be warped rightly.
        rough = _solve(clips[:: len(clips) // ROUGH_CLIPS or 1], belief, values, scales, 6)
        if rough is not None:
            values = _of_rig(rough[1].values)
        clips = mapped(
            lambda c: c if c.clip.covariances_px is not None else remeasured(c, values), clips
        )
    rounds: list[Values] = []
    for _ in range(MAX_ROUNDS):
        solved = _solve(clips, belief, values, scales, ROUND_ITERATIONS)
        if solved is None:
            return None
        (factors, solution), before = solved, values
        values, scales = _of_rig(solution.values), solution.scales
        rounds.append(values)
        settled = not has_moved(solution, before)
        if solution.converged and settled:
            break
        if len(rounds) == 1 and has_moved(solution, before, SAME_WARP):
            clips = mapped(partial(remeasured, values=values), clips)
    # Beyond the rings, an outlier may only be a corner that is not on the wall.
    judged = [factor for factor in factors if factor.kind != EXTENDED] or factors
    residuals_px = np.concatenate([factor.residuals_px(solution.values) for factor in judged])
    factor = _summary(factors, solution)
    factor = factor if settled else _with_scatter(factor, rounds[1:])
    return Refinement(factor, clips, values, solution.converged and settled, residuals_px)


def _with_height_found(clips: Sequence[PlacedClip], belief: Belief) -> Values:
    """A level drive leaves it open, and from a wrong one the floor's corners fit nothing."""
    variances, axes = np.linalg.eigh(belief.estimate.covariance[3:TIME, 3:TIME])
    if variances[2] < OPEN_HEIGHT_M**2:
        return belief.values
    lifts = np.outer(TRIED_LIFTS_M, [0, 0, 0, *axes[:, 2]])
    return {**belief.values, POSE: best_of(clips, belief.values, lifts)}


def _with_scatter(factor: LinearFactor, rounds: Sequence[Values]) -> LinearFactor:
    """Rounds that never settle show how far the answer hangs on which planes the corners got.

    That is so before a hedge, and then the lens is not to be believed either.
    """
    keys = (POSE, LENS)
    gaps = np.array(
        [np.hstack([local(k, each[k], rounds[-1][k]) for k in keys]) for each in rounds]
    )
    factor = factor.with_error(factor.columns(keys) @ gaps.T / len(gaps) ** 0.5)
    return factor.silent_on(LENS)


def has_moved(solution: Solution, since: Values, least: Array = SAME_ASSOCIATION) -> bool:
    """Far enough, and surely enough, for corners to be given their planes again."""
    estimate = Estimate.of(solution)
    moved = estimate.minus(Estimate(since[POSE], since[CLOCK][0], estimate.covariance))
    # A shift of the centre turns the rays too, and may undo a turn of the camera.
    across, down = (solution.values[LENS] - since[LENS])[2:4]
    moved[:2] += -down, across
    return bool((np.abs(moved) > np.maximum(least, estimate.sigmas)).any())


def _score(clips: Sequence[PlacedClip], values: Values) -> float:
    """How many corners fit, times their share of those with a plane.

    The count alone would favour whichever pose lays the lidar's rings over most of the image.
    """
    errors_px = np.concatenate([corner_residuals_px(placed, values) for placed in clips])
    fits = np.exp(-((errors_px[np.isfinite(errors_px)] / TRIED_WITHIN_PX) ** 2))
    return float(fits.sum() ** 2 / (len(fits) + 1))


def best_of(clips: Sequence[PlacedClip], values: Values, steps: Array) -> Array:
    """Of these steps from the pose, the pose at which most corners fit."""
    clips = [replace(placed, clip=placed.clip.thinned(TRIED_CORNERS)) for placed in clips]
    tried = [perturb(values[POSE], step) for step in steps]
    return tried[int(np.argmax(mapped(lambda T: _score(clips, {**values, POSE: T}), tried)))]


def turns_about(axis: Array) -> Array:
    return np.outer(np.linspace(0, 2 * np.pi, TRIED_ANGLES, endpoint=False), [*axis, 0, 0, 0])


def _of_rig(values: Values) -> Values:
    return {key: value for key, value in values.items() if key in RIG_KEYS}


def _factors(clips: Sequence[PlacedClip], values: Values, count: int) -> list[TrackFactor]:
    """One for each stretch of the drive."""
    tracks = mapped(lambda placed: associate(placed, values), clips)
    tracks = [each for each in tracks if len(each) >= MIN_CLIP_CORNERS]
    parts, camera = np.array_split(np.arange(len(tracks)), count), clips[0].clip.camera
    stretches = [[tracks[k] for k in part] for part in parts if len(part)]
    return [
        TrackFactor(Key(f"clips {n}"), camera, part, values, kind)
        for n, part in enumerate(stretches)
        for kind in np.unique(np.concatenate([each.kinds for each in part]))
    ]


def _own_values(factors: Sequence[TrackFactor]) -> Values:
    own = {factor.key: np.zeros((factor.clip_count, CLIP_SIZE)) for factor in factors}
    sizes = {TRAVEL_BIAS: 4, GRAZING_BIAS: 2, GRAZING_SHIFT: 3, GRAZING_LENS: 9, FALSE_JITTER: 1}
    return own | {key: np.zeros(size) for key, size in sizes.items()}


def _solve(
    clips: Sequence[PlacedClip],
    belief: Belief,
    values: Values,
    scales: dict[Noise, float],
    iterations: int,
) -> tuple[list[TrackFactor], Solution] | None:
    factors = _factors(clips, values, BLOCKS)
    if sum({factor.key: factor.clip_count for factor in factors}.values()) < MIN_CLIPS:
        return None
    own = {factor.key: CLIP_PRIOR for factor in factors}
    grazed = [1 / lengths(f.tracks.planes) for f in factors if f.kind == GRAZING]
    shift = Prior(COMMON_GRAZING_SIGMA * np.median(np.hstack(grazed or [np.ones(1)])))
    problem = belief.problem(factors, {**own, **BIAS_PRIORS, GRAZING_SHIFT: shift}, own)
    return factors, problem.solve({**values, **_own_values(factors)}, scales, iterations)


def _summary(factors: Sequence[TrackFactor], solution: Solution) -> LinearFactor:
    """All clips as one factor on the rig."""
    stretches = [list(alike) for _, alike in groupby(factors, lambda factor: factor.key)]
    kept = (*RIG_KEYS, *BIAS_PRIORS, GRAZING_SHIFT)
    blocks = [solution.marginalize(alike, kept) for alike in stretches]
    false = np.vstack(
        [
            f.noise_jacobian(solution.values)
            * solution.robust_weights(f)[:, None] ** 0.5
            / solution.scales[f.track_noise]
            for f in factors
        ]
    )
    blocks = observable_part(blocks, (POSE, CLOCK), false.T @ false, LOOSE_SIGMAS)
    priors = {**solution.priors, **Belief.of_stage(*blocks).priors}
    whole = jackknife(blocks, priors, (POSE, CLOCK, READOUT, LENS), RIG_KEYS)[0]
    # An odometry that is off by an angle in what it sees is off by this much in its own place.
    distance_m = np.median(np.concatenate([factor.tracks.ranges_m for factor in factors]))
    sigmas = [*[AXIS_SIGMA_RAD] * 3, *TRAVEL_SIGMAS[1:] * distance_m, ODOMETRY_CLOCK_SIGMA_S]
    return whole.with_error(whole.columns((POSE, CLOCK)) * sigmas)
