"""Tests the times that the sensors state: of a sweep's points, and of a clock that drifts."""

from collections.abc import Sequence

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.variables import Prior
from calib_nodes.rig.keys import DRIFT, SWEEP

DECISIVE_SIGMAS = 5.0
# The planes were found under the times as stated, so a linear test sees about half of a wrong
# sweep. A cloud of one instant then gives -0.5, and one with true times 0. This lies between.
LEAST_SWEEP_ERROR = 0.25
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
    """The lidars whose sweeps fit far better if they take no time."""
    keys = [key for key in solution.priors if key.kind == SWEEP.kind]
    freed = Problem(factors, {**solution.priors, **dict.fromkeys(keys, Prior(1.0))})
    found = freed.solve(solution.values, least_iterations=1)
    return [
        key.sensor
        for key in keys
        if -found.values[key][0] > max(LEAST_SWEEP_ERROR, DECISIVE_SIGMAS * found.sigmas(key)[0])
    ]


def drift_warnings(solution: Solution, growth: float) -> list[Diagnostic]:
    """`growth` is how many times the model's variance the segments have shown."""
    return [
        DRIFTS.filled(-1e6 * rate[0], 60_000 * abs(rate[0])).about(key.sensor)
        for key, rate in solution.values.items()
        if key.kind == DRIFT.kind
        and abs(rate[0]) > DECISIVE_SIGMAS * growth**0.5 * solution.sigmas(key)[0]
    ]
