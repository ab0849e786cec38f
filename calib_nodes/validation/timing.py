"""Checks the sensors' timestamps: the point times within a sweep, and clock drift."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.variables import Prior
from calib_nodes.geometry.poses import dots, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.rig.keys import DRIFT, SWEEP

DECISIVE_SIGMAS = 5.0
# A threshold on -`SWEEP`, which is 1 for a cloud taken at one instant and 0 for correct point
# times. The planes were fitted with the stated times, so a linear test recovers only about half of
# the error. The threshold therefore lies midway between 0 and 0.5.
LEAST_SWEEP_ERROR = 0.25
# Half the period of a 10 Hz lidar, and the whole period.
HALF_SCAN_NS, SCAN_NS = 5 * 10**7, 10**8
ONE_INSTANT = Diagnostic(
    "cloud_of_one_instant",
    "The cloud's point times do not fit its motion, and were ignored. It is probably deskewed "
    "already, or was taken all at once, as a simulator's is.",
)
DRIFTS = Diagnostic(
    "clock_drifts",
    "The camera's clock drifts by {:+.0f} ppm against the lidar's, or {:.0f} ms a minute. The time "
    "offset is that of the recording's middle: keep the clocks in step, as with PTP.",
)


def of_one_instant(factors: Sequence[LinearFactor], solution: Solution) -> list[str]:
    """The lidars whose clouds fit far better if all points of a sweep are given the same time."""
    keys = [key for key in solution.priors if key.kind == SWEEP.kind]
    freed = Problem(factors, {**solution.priors, **dict.fromkeys(keys, Prior(1.0))})
    found = freed.solve(solution.values, least_iterations=1)
    return [
        key.sensor
        for key in keys
        if -found.values[key][0] > max(LEAST_SWEEP_ERROR, DECISIVE_SIGMAS * found.sigmas(key)[0])
    ]


def aliasing_s(paths: Sequence[Trajectory]) -> float:
    """The 1σ error that vibration causes in a camera's time offset, if clouds are instantaneous.

    Such a lidar misses the motion between its scans. The missed rotation along the direction of a
    turn looks like a delay. If both sensors have a steady rate, this error is the same in every
    segment.
    """
    missed_rad, rates_rad_s = [], []
    for path in paths:
        at_ns = path.stamps_ns[path.covers(path.stamps_ns + SCAN_NS)]
        first, middle, last = (path.at(at_ns + k * HALF_SCAN_NS)[:, :3, :3] for k in range(3))
        turns = [rotation_vector(first.swapaxes(1, 2) @ later) for later in (middle, last)]
        missed_rad.append(turns[0] - turns[1] / 2)
        rates_rad_s.append(turns[1] * 1e9 / SCAN_NS)
    missed, rates = np.vstack(missed_rad), np.vstack(rates_rad_s)
    return float(np.linalg.norm(dots(missed, rates)) / np.linalg.norm(dots(rates, rates)))


def drift_warnings(solution: Solution, growth: float) -> list[Diagnostic]:
    """`growth` is the jackknife's variance inflation: observed over predicted variance."""
    return [
        DRIFTS.filled(-1e6 * rate[0], 60_000 * abs(rate[0])).about(key.sensor)
        for key, rate in solution.values.items()
        if key.kind == DRIFT.kind
        and abs(rate[0]) > DECISIVE_SIGMAS * growth**0.5 * solution.sigmas(key)[0]
    ]
