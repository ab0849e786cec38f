"""Lets each segment find its own mounting, clock and focal length, so that they can be compared.

Under one answer for all, a segment far from it has mostly outliers. Its factor then shows neither
how far it is, nor which way.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from calib_nodes.adjustment.segment import Segment
from calib_nodes.adjustment.steps import REMATCH_SIGMAS
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Prior, local, padded, tangent_size
from calib_nodes.rig.keys import DRIFT
from calib_nodes.validation.departures import SCALES

MAX_STEPS = 6
# A segment whose corners stay this many times noisier than the usual one's has no one answer.
UNFIT = 2.5


def fits_one_answer(segments: Sequence[Segment]) -> list[bool]:
    noises_px: dict[str, list[float]] = defaultdict(list)
    for name, camera in (pair for segment in segments for pair in segment.cameras.items()):
        noises_px[name].append(camera.noise_px)
    return [
        all(own.noise_px < UNFIT * np.median(noises_px[name]) for name, own in each.cameras.items())
        for each in segments
    ]


def fitted_apart(segment: Segment, rig: RigVariables, sensors: Collection[str]) -> LinearFactor:
    """Its factor on the whole rig, linear about its own answer. The segment moves to that."""
    values = dict(rig.values)
    # A drift may have taken up part of a step.
    values |= {key: 0 * values[key] for key in rig.priors if key.kind == DRIFT.kind}
    scales = {key.of(sensor): scale for sensor in sensors for key, scale in SCALES.items()}
    priors = {
        key: Prior(padded(scale, tangent_size(key, values[key])), values[key])
        for key, scale in scales.items()
        if key in rig.priors
    }
    for _ in range(MAX_STEPS):
        segment.associate(values)
        free = {key: values[key] for key in priors}
        reduction = segment.reduce(values, free)
        solution = Problem([reduction.factor], priors).solve(free, least_iterations=1)
        values |= solution.values
        segment.move(reduction, values)
        moves = [np.abs(local(key, values[key], free[key])) for key in free]
        if (
            np.hstack(moves) <= REMATCH_SIGMAS / 2 * np.hstack([*map(solution.sigmas, free)])
        ).all():
            break
    return segment.reduce(values, {key: values[key] for key in rig.priors}).factor
