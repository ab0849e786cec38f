"""A first estimate from hand-picked pairs: find the inliers, and minimise reprojection error."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.variables import Noise, Values
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths, transform
from calib_nodes.methods.clicks.consensus import MIN_PAIRS, find_consensus
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import LENS, POSE

STAGE = "clicks"
# The 1σ errors of a picked pair. The nearest return misses a corner by about the beam spacing,
# which is 0.2° to 0.4° along a ring. A tap is a few pixels off, and a return has 2 cm of noise.
PICK_RAD, PICK_PX, PICK_M = np.radians(0.3), 2.0, 0.02
PICK_NOISE = Noise("clicks", 4.0, least_scale=1.0)
# The 1σ pose error if the robot is moving, as the scan and the image are up to 0.1 s apart.
MOVING_SIGMAS = np.array([np.radians(3.0)] * 3 + [0.5] * 3)
TOO_FEW = Diagnostic(
    "few_picked_pairs",
    f"A first estimate needs {MIN_PAIRS} pairs of a pixel and a point, and there are {{}}.",
)
NO_AGREEMENT = Diagnostic(
    "picked_pairs_disagree",
    "The picked pairs fit no single transform: check each, and add more, so that a wrong one "
    "stands out. If all are right, check the intrinsics.",
)
MORE_PAIRS = Diagnostic(
    "more_picked_pairs",
    "Pairs that are picked by hand are rough: add more, near and far, across the image.",
)
LEFT_OUT = Diagnostic(
    "picked_pair_left_out", "Picked pair {} fits none of the others, and was left out."
)
MOVING = Diagnostic(
    "picked_while_moving",
    "Some pairs are not from a stop, so the pairs served only as a first guess.",
)


@dataclass(frozen=True, eq=False)
class PairFit:
    result: StageResult
    # The inlier mask over the pairs, or None if no transform was found.
    kept: Array | None = None


@dataclass(frozen=True, eq=False)
class PairFactor(Factor):
    camera: CameraModel
    pixels: Array
    points: Array
    sigmas_px: Array
    noise = PICK_NOISE

    def linearize(self, values: Values) -> Linearization:
        pixels, jacobians, _ = self.camera.observe(self.points, values)
        weights = 1 / np.repeat(self.sigmas_px, 2)
        return Linearization(
            weights * (pixels - self.pixels).ravel(),
            {key: weights[:, None] * J.reshape(len(weights), -1) for key, J in jacobians.items()},
        )


def calibrate_pairs(lens: Intrinsics, pixels: Array, points: Array, still: bool = True) -> PairFit:
    """`still` says whether the sensors were stationary for every pair."""
    # A point that is picked twice counts as one measurement.
    _, first, copies = np.unique(points, axis=0, return_index=True, return_inverse=True)
    if len(first) < MIN_PAIRS:
        return PairFit(StageResult(STAGE, warnings=(TOO_FEW.filled(len(first)),)))
    sigmas_rad = np.sqrt(
        PICK_RAD**2 + (PICK_PX / lens.focal_px) ** 2 + (PICK_M / lengths(points)) ** 2
    )
    found = find_consensus(lens.unproject(pixels), points, sigmas_rad)
    if found is None or len(np.unique(copies.ravel()[found.kept])) < MIN_PAIRS:
        return PairFit(StageResult(STAGE, warnings=(NO_AGREEMENT,)))
    kept, repeats = found.kept, np.bincount(copies.ravel())[copies.ravel()]
    sigmas_px = sigmas_rad * lens.focal_px * np.sqrt(repeats)
    pairs = PairFactor(CameraModel(lens), pixels[kept], points[kept], sigmas_px[kept])
    centre = found.T_camera_lidar * [1, 1, 1, 0] + np.diag([0, 0, 0, 1])
    start = Belief(Estimate.around(centre, LOOSE_DEG, LOOSE_M))
    solution = start.problem([pairs]).solve({**start.values, POSE: found.T_camera_lidar})
    factor = solution.marginalize([pairs], (POSE, LENS))
    ambiguity = np.hstack([found.ambiguity, np.diag(MOVING_SIGMAS * (not still))])
    factor = factor.with_error(factor.jacobians[POSE] @ ambiguity)

    seen = transform(solution.values[POSE], points)
    chords = lengths(seen / lengths(seen)[:, None] - lens.unproject(pixels))
    residuals_px, wrong = chords * lens.focal_px, np.flatnonzero(~kept) + 1
    left_out = LEFT_OUT.filled(", ".join(map(str, wrong)))
    warnings = (left_out,) * bool(len(wrong)) + (MOVING,) * (not still)
    evidence = Evidence(tables=(_table(points, residuals_px, kept),))
    return PairFit(StageResult(STAGE, (factor,), (MORE_PAIRS,), warnings, evidence), kept)


def _table(points: Array, residuals_px: Array, kept: Array) -> Table:
    rows = tuple(
        (
            str(k + 1),
            f"{lengths(points[k]):.1f}",
            f"{residuals_px[k]:.1f}",
            "yes" if kept[k] else "no",
        )
        for k in range(len(points))
    )
    return Table("Picked pairs", ("pair", "range (m)", "residual (px)", "used"), rows)
