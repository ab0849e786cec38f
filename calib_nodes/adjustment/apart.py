"""Fits each segment's own extrinsics, time offset and focal length, to compare the segments.

If a segment's true values are far from the joint estimate, most of its residuals are outliers. Its
factor then shows neither the size nor the direction of the difference.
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
# A segment's fit has failed if its corner noise is this many times the median over the segments.
UNFIT = 2.5


def fitted_apart(
    segments: Sequence[Segment], rig: RigVariables, sensors: Collection[str]
) -> list[LinearFactor | None]:
    """Each segment's factor, linearised at its own estimate, or None if its fit failed.

    Only these `sensors` are fitted, and other cameras are left out.

    The segments are modified: each is left at its own estimate.
    """
    factors = mapped(lambda each: _fitted(each, rig, sensors), segments)
    unfit = _unfit(segments)
    return [None if is_unfit else factor for factor, is_unfit in zip(factors, unfit, strict=True)]


def _unfit(segments: Sequence[Segment]) -> list[bool]:
    """For each segment, whether any camera's corner noise is far above that camera's median."""
    noises_px: dict[str, list[float]] = defaultdict(list)
    for name, camera in (pair for segment in segments for pair in segment.cameras.items()):
        noises_px[name].append(camera.noise_px)
    most_px = {name: UNFIT * np.median(own) for name, own in noises_px.items()}
    return [any(own.noise_px > most_px[n] for n, own in s.cameras.items()) for s in segments]


def _fitted(segment: Segment, rig: RigVariables, sensors: Collection[str]) -> LinearFactor:
    values = dict(rig.values)
    # The estimated clock drift may have absorbed part of a clock step, so reset it.
    values |= {key: 0 * values[key] for key in rig.priors if key.kind == DRIFT.kind}
    scales = {key.of(sensor): scale for sensor in sensors for key, scale in SCALES.items()}
    priors = {
        key: Prior(padded(scale, tangent_size(key, values[key])), values[key])
        for key, scale in scales.items()
        if key in rig.priors
    }
    left_out = {name for name in segment.cameras if name not in sensors}
    if cameras := [name for name in segment.cameras if name in sensors]:
        # The joint estimate has distorted this segment's trajectory, and the corners were measured
        # along that trajectory. On a straight or in a steady turn they would fit a wrong estimate
        # well, so start again from the images.
        segment.forget_images()
        for camera in cameras:
            own = {key: prior for key, prior in priors.items() if key.sensor == camera}
            # Over a few seconds, an error in the time offset looks like a rotation and a
            # translation. So solve for the time offset alone first.
            clock = {CLOCK.of(camera): own[CLOCK.of(camera)]}
            for free, on_planes in ((clock, False), (own, True)):
                match = partial(segment.triangulate, camera, values, on_planes)
                _settle(segment, values, free, match, with_path=False)
        segment.measure_corners(values, cameras)
    _settle(segment, values, priors, partial(segment.associate, values, cameras), with_path=True)
    fitted = {key: values[key] for key in rig.priors if key.sensor not in left_out}
    return segment.reduce(values, fitted).factor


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
