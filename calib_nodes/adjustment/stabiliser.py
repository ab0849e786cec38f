"""Detects image stabilisation from how the tracked corners follow the body's rotation.

When a turn begins, a stabiliser holds the image back, up to the limit of its crop or its lens, and
then lets it catch up. A time offset differs: it delays the whole turn equally at any speed.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from calib_nodes.adjustment.segment import Segment
from calib_nodes.adjustment.segment_camera import CORNERS
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import BundleEquations
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.resampling import MIN_BLOCKS, jackknife
from calib_nodes.estimation.variables import Key, Prior, Values, tangent_size
from calib_nodes.model.camera_path import CameraPath
from calib_nodes.model.landmarks import LANDMARKS
from calib_nodes.rig.keys import CLOCK, LENS, POSE, READOUT

# The candidate stabilisers: each has a time constant and a largest angle of correction.
CATCH_UP_S, REACHES_RAD = np.array(list(product((0.3, 1.0), np.radians(0.5 * 2 ** np.arange(4))))).T
# For each candidate, the fraction of its predicted lag that the images show.
GAINS = Key("stabiliser gains")
STEP_S = 0.02
# A rigid camera gives a gain of 0. A stabiliser like one of the candidates gives 0.6 to 1.
LEAST_GAIN, DECISIVE_SIGMAS = 0.25, 5.0


def stabiliser_lag_rad(rig: RigVariables, camera: str, segments: Sequence[Segment]) -> float | None:
    """The RMS angle by which the image lags. None for a rigid camera, or too few segments."""
    if len(segments) < MIN_BLOCKS:
        return None
    keys = [key.of(camera) for key in (POSE, CLOCK, READOUT, LENS)]
    free = {GAINS: 0 * REACHES_RAD, **{key: rig.values[key] for key in keys}}
    blocks = [_factor(segment, camera, rig.values, free) for segment in segments]
    priors = {key: rig.priors[key] for key in keys}

    def fitted(factors: Sequence[LinearFactor], number: int) -> tuple[float, float]:
        found = Problem(factors, only(number)).solve(free, least_iterations=1)
        return found.values[GAINS][number], found.sigmas(GAINS)[number]

    def only(number: int) -> dict[Key, Prior]:
        return {**priors, GAINS: Prior(1.0 * (np.arange(len(REACHES_RAD)) == number))}

    best = max(range(len(REACHES_RAD)), key=lambda number: np.divide(*fitted(blocks, number)))
    gain, sigma = fitted([jackknife(blocks, only(best), [GAINS], free)[0]], best)
    if gain < max(LEAST_GAIN, DECISIVE_SIGMAS * sigma):
        return None
    lags = np.vstack([_lags(s.cameras[camera].path(s.spline, rig.values)) for s in segments])
    return float(gain * np.sqrt(2 * np.mean(lags[..., best] ** 2)))


def _factor(segment: Segment, camera: str, values: Values, free: Values) -> LinearFactor:
    """The segment's corner factor on the `free` variables, with the trajectory held fixed."""
    seen = segment.cameras[camera]
    path, corners = seen.path(segment.spline, values), seen.sets[CORNERS]
    rows = corners.rows(path, segment.planes)[0]
    by_turn = rows[0].jacobians[POSE.of(camera)][:, :2]
    by_gain = np.einsum("ni,nik->nk", by_turn, _lags(path)[corners.sightings.keyframes.repeat(2)])
    rows[0] = rows[0]._replace(jacobians={**rows[0].jacobians, GAINS: by_gain})
    equations = BundleEquations({}, free, [tangent_size(*each) for each in free.items()])
    equations.add_with_landmarks(LANDMARKS.of(camera), rows, GAINS)
    return equations.reduce().factor


def _lags(path: CameraPath) -> Array:
    """(keyframes, 2, candidates): each candidate's lag in pitch and yaw, in radians."""
    poses = path.spline.at(np.arange(0, path.spline.duration_s, STEP_S))
    rates = poses.to_body(poses.velocities[:, :3]) @ path.T_camera_body[:2, :3].T
    lags, kept = [rates[0, :, None] * CATCH_UP_S], np.exp(-STEP_S / CATCH_UP_S)
    for rate in rates:
        lags.append((lags[-1] * kept + STEP_S * rate[:, None]).clip(-REACHES_RAD, REACHES_RAD))
    steps = np.rint((path.stamps_s + path.value(CLOCK)) / STEP_S).astype(int)
    return np.array(lags[1:])[steps.clip(0, len(rates) - 1)]
