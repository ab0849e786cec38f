"""Lets each segment find its own mounting, clock and focal length, so that they can be compared.

Under one answer for all, a segment far from it has mostly outliers. Its factor then shows neither
how far it is, nor which way.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np

from calib_nodes.adjustment.segment import Segment
from calib_nodes.adjustment.steps import REMATCH_SIGMAS
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Key, Prior, local, padded, tangent_size
from calib_nodes.rig.keys import CLOCK, DRIFT
from calib_nodes.threads import mapped
from calib_nodes.validation.departures import SCALES

MAX_STEPS = 6
# A segment whose corners are this many times noisier than others' does not fit its answer.
UNFIT = 2.5


def fitted_apart(
    segments: Sequence[Segment], rig: RigVariables, sensors: Collection[str]
) -> list[LinearFactor | None]:
    """Each one's factor on the whole rig, linear about its own answer. None if it has no one.

    The segments move to their answers.
    """
    factors = mapped(lambda each: _fitted(each, rig, sensors), segments)
    unfit = _unfit(segments)
    return [None if is_unfit else factor for factor, is_unfit in zip(factors, unfit, strict=True)]


def _unfit(segments: Sequence[Segment]) -> list[bool]:
    """For each segment, whether any camera's corners are far noisier there than in most."""
    noises_px: dict[str, list[float]] = defaultdict(list)
    for name, camera in (pair for segment in segments for pair in segment.cameras.items()):
        noises_px[name].append(camera.noise_px)
    most_px = {name: UNFIT * np.median(own) for name, own in noises_px.items()}
    return [any(own.noise_px > most_px[n] for n, own in s.cameras.items()) for s in segments]


def _fitted(segment: Segment, rig: RigVariables, sensors: Collection[str]) -> LinearFactor:
    values = dict(rig.values)
    # A drift may have taken up part of a step.
    values |= {key: 0 * values[key] for key in rig.priors if key.kind == DRIFT.kind}
    scales = {key.of(sensor): scale for sensor in sensors for key, scale in SCALES.items()}
    priors = {
        key: Prior(padded(scale, tangent_size(key, values[key])), values[key])
        for key, scale in scales.items()
        if key in rig.priors
    }
    if segment.cameras:
        # The common answer has bent its path, and its corners were measured along that. On a
        # straight or in a steady turn, they then fit a wrong answer well.
        segment.forget_images()
        for camera in segment.cameras:
            own = {key: prior for key, prior in priors.items() if key.sensor == camera}
            # Over a few seconds, a wrong clock passes for a turn and a shift. So it goes first.
            clock = {CLOCK.of(camera): own[CLOCK.of(camera)]}
            for free, on_planes in ((clock, False), (own, True)):
                match = partial(segment.triangulate, camera, values, on_planes)
                _settle(segment, values, free, match, with_path=False)
        segment.measure_corners(values)
    _settle(segment, values, priors, partial(segment.associate, values), with_path=True)
    return segment.reduce(values, {key: values[key] for key in rig.priors}).factor


def _settle(
    segment: Segment,
    values: dict[Key, Array],
    priors: Mapping[Key, Prior],
    match: Callable[[], None],
    with_path: bool,
) -> None:
    for _ in range(MAX_STEPS):
        match()
        free = {key: values[key] for key in priors}
        reduction = segment.reduce(values, free, with_path)
        solution = Problem([reduction.factor], priors).solve(free, least_iterations=1)
        values |= solution.values
        segment.move(reduction, values)
        moves = np.hstack([np.abs(local(key, values[key], free[key])) for key in free])
        if (moves <= REMATCH_SIGMAS / 2 * np.hstack([*map(solution.sigmas, free)])).all():
            break
