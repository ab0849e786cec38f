"""Solves the rig on clips of a drive, re-associating corners and planes as it moves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.observability import observable_part
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Noise, Prior, Values, local
from calib_nodes.geometry.poses import lengths
from calib_nodes.methods.scene.depths import PlacedClip
from calib_nodes.methods.scene.open_axes import TRIED_LIFTS_M, best_height, open_height, spread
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
    Tracks,
    associate,
    remeasured,
    with_tracks,
)
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, LENS, POSE, READOUT, RIG_KEYS
from calib_nodes.threads import shared

MIN_CLIP_CORNERS, MIN_CLIPS = 12, 3
MAX_ROUNDS, ROUND_ITERATIONS = 6, 8
ROUGH_CLIPS, ROUGH_CORNERS, ROUGH_ITERATIONS = 30, 250, 6
# Corners keep their planes while the estimate moves by less than this.
SAME_ASSOCIATION = np.array([np.radians(0.15)] * 3 + [0.02] * 3 + [0.003])
# A patch on the floor is warped by the camera's height, and is measured again if that was far off.
SAME_WARP = np.array([np.radians(1.0)] * 3 + [0.08] * 3 + [0.05])
# The jackknife's stretches of the drive.
BLOCKS = 16
# Measured against known paths, lidar odometry is off all through a drive by up to 0.1% and 0.04° in
# its travel, 0.02° in its axis of rotation, and 0.4 ms. Real ranges may be worse than those were.
TRAVEL_SIGMAS = np.array([0.005, *[np.radians(0.04)] * 3])
AXIS_SIGMA_RAD, ODOMETRY_CLOCK_SIGMA_S = np.radians(0.02), 0.0004
# Beams that all err in elevation, by 0.2° on KITTI's lidar, bend a floor into a cone. One side of
# a cone is a slope, so it tilts the odometry of a lidar that sees only that side.
CONE_SIGMA_RAD = np.radians(0.2)
# The grazing corners' common bias, as a share of their planes' distance.
COMMON_GRAZING_SIGMA = 0.01
BIAS_PRIORS = {
    TRAVEL_BIAS: Prior(TRAVEL_SIGMAS, heavy_tailed=True),
    GRAZING_BIAS: Prior(0.005, noise=Noise("grazing bias", least_scale=1.0)),
    # The aspect is also a height, so it stays as near as their parallax is right. The rest is wide:
    # these corners have asked for tangential terms of 0.2% where the lens had none.
    GRAZING_LENS: Prior([0.004, 0.004, 0.01, 0.01, *[0.005] * 5], heavy_tailed=True),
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
    values, scales, open_m = belief.values, dict[Noise, float](), np.zeros(3)
    if any(placed.clip.covariances_px is None for placed in clips):
        values = _roughly(clips, belief, values, scales)
    if (up := open_height(belief.estimate)) is not None:
        # Only now are the lens and the clock near enough for a corner to tell heights apart.
        back_m = up @ (belief.values[POSE] - values[POSE])[:3, 3]
        T, is_clear = best_height(clips, values, up, TRIED_LIFTS_M + np.round(back_m, 1))
        if is_clear and not np.allclose(T, values[POSE]):
            values = _roughly(clips, belief, {**values, POSE: T}, scales)
        # Otherwise what seems to show the height may be only the planes' noise.
        open_m = up * TRIED_LIFTS_M.max() * (not is_clear)
    rounds: list[Values] = []
    is_warped = False
    for _ in range(MAX_ROUNDS):
        tracks = shared(partial(_tracks, values, is_warped), clips)
        clips = [
            with_tracks(placed, found) if _is_due(placed, is_warped) else placed
            for placed, found in zip(clips, tracks, strict=True)
        ]
        factors = _factors(tracks, clips[0].clip.camera, values, BLOCKS)
        solved = _solve(factors, belief, values, scales, ROUND_ITERATIONS)
        if solved is None:
            return None
        solution, before = solved, values
        values, scales = _of_rig(solution.values), solution.scales
        rounds.append(values)
        settled = not has_moved(solution, before)
        if solution.converged and settled:
            break
        is_warped = len(rounds) == 1 and has_moved(solution, before, SAME_WARP)
    # Beyond the rings, an outlier may only be a corner that is not on the wall.
    judged = [factor for factor in factors if factor.kind != EXTENDED] or factors
    residuals_px = np.concatenate([factor.residuals_px(solution.values) for factor in judged])
    cone_rad = CONE_SIGMA_RAD * np.median([placed.one_sidedness for placed in clips])
    factor = _summary(factors, solution, np.hypot(AXIS_SIGMA_RAD, cone_rad))
    factor = factor.with_error(factor.jacobians[POSE][:, 3:] @ open_m[:, None])
    converged = solution.converged and settled
    factor = factor if converged else _with_scatter(factor, rounds)
    # Where even the last round moved, as in front of a hedge, the lens is not to be believed.
    factor = factor if settled else factor.silent_on(LENS)
    return Refinement(factor, clips, values, converged, residuals_px)


def _roughly(
    clips: Sequence[PlacedClip], belief: Belief, values: Values, scales: dict[Noise, float]
) -> Values:
    """Optical flow alone comes near enough for the patches to be warped rightly."""
    some = [placed.thinned(ROUGH_CORNERS) for placed in spread(clips, ROUGH_CLIPS)]
    tracks = shared(partial(associate, values=values), some)
    factors = _factors(tracks, clips[0].clip.camera, values, 1)
    solution = _solve(factors, belief, values, scales, ROUGH_ITERATIONS)
    return values if solution is None else _of_rig(solution.values)


def _is_due(placed: PlacedClip, is_warped: bool) -> bool:
    return is_warped or placed.clip.covariances_px is None


def _tracks(values: Values, is_warped: bool, placed: PlacedClip) -> Tracks:
    return (remeasured if _is_due(placed, is_warped) else associate)(placed, values)


def _with_scatter(factor: LinearFactor, rounds: Sequence[Values]) -> LinearFactor:
    """Rounds that never settle show how far the answer hangs on which planes the corners got.

    The first counts too: each later one starts from the last, so they may all stray together.
    """
    keys = (POSE, CLOCK, LENS)
    gaps = np.array(
        [np.hstack([local(k, each[k], rounds[-1][k]) for k in keys]) for each in rounds]
    )
    return factor.with_error(factor.columns(keys) @ gaps.T / len(gaps) ** 0.5)


def has_moved(solution: Solution, since: Values, least: Array = SAME_ASSOCIATION) -> bool:
    """Far enough, and surely enough, for corners to be given their planes again."""
    estimate = Estimate.of(solution)
    moved = estimate.minus(Estimate(since[POSE], since[CLOCK][0], estimate.covariance))
    # A shift of the centre turns the rays too, and may undo a turn of the camera.
    across, down = (solution.values[LENS] - since[LENS])[2:4]
    moved[:2] += -down, across
    return bool((np.abs(moved) > np.maximum(least, estimate.sigmas)).any())


def _of_rig(values: Values) -> Values:
    return {key: value for key, value in values.items() if key in RIG_KEYS}


def _factors(
    tracks: Sequence[Tracks], camera: CameraModel, values: Values, count: int
) -> list[TrackFactor]:
    """One for each kind of corner in each stretch of the drive, whose name their keys bear.

    Grazing corners get the clips' own errors apart, or their bias would pass through those to the
    other corners, and so into the lens.
    """
    tracks = [each for each in tracks if len(each) >= MIN_CLIP_CORNERS]
    parts = np.array_split(np.arange(len(tracks)), count)
    stretches = [[tracks[k] for k in part] for part in parts if len(part)]
    return [
        TrackFactor(
            Key("grazed" if kind == GRAZING else "clips", str(n)), camera, part, values, kind
        )
        for n, part in enumerate(stretches)
        for kind in np.unique(np.concatenate([each.kinds for each in part]))
    ]


def _own_values(factors: Sequence[TrackFactor]) -> Values:
    own = {factor.key: np.zeros((factor.clip_count, CLIP_SIZE)) for factor in factors}
    sizes = {TRAVEL_BIAS: 4, GRAZING_BIAS: 2, GRAZING_SHIFT: 3, GRAZING_LENS: 9, FALSE_JITTER: 1}
    return own | {key: np.zeros(size) for key, size in sizes.items()}


def _solve(
    factors: Sequence[TrackFactor],
    belief: Belief,
    values: Values,
    scales: dict[Noise, float],
    iterations: int,
) -> Solution | None:
    if sum({factor.key.sensor: factor.clip_count for factor in factors}.values()) < MIN_CLIPS:
        return None
    own = {factor.key: CLIP_PRIOR for factor in factors}
    grazed = [1 / lengths(f.tracks.planes) for f in factors if f.kind == GRAZING]
    shift = Prior(COMMON_GRAZING_SIGMA * np.median(np.hstack(grazed or [np.ones(1)])))
    problem = belief.problem(factors, {**own, **BIAS_PRIORS, GRAZING_SHIFT: shift}, own)
    return problem.solve({**values, **_own_values(factors)}, scales, iterations)


def _summary(factors: Sequence[TrackFactor], solution: Solution, axis_rad: float) -> LinearFactor:
    """All clips as one factor on the rig."""
    stretches = [list(alike) for _, alike in groupby(factors, lambda factor: factor.key.sensor)]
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
    sigmas = [*[axis_rad] * 3, *TRAVEL_SIGMAS[1:] * distance_m, ODOMETRY_CLOCK_SIGMA_S]
    return whole.with_error(whole.columns((POSE, CLOCK)) * sigmas)
