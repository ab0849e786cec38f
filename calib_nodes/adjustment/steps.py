"""One Gauss-Newton step on the rig and all segments together.

Each segment is reduced to a factor on the rig. Those are solved together, and each segment's
trajectory and map then move to match.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from calib_nodes.adjustment.imu_axes import without_open_axes
from calib_nodes.adjustment.noise import NOISE, learnt_noise
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import Reduction
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.variables import Key, Values, local
from calib_nodes.rig.keys import CLOCK, LENS, POSE, READOUT
from calib_nodes.rig.ripples import RIPPLES
from calib_nodes.threads import mapped

# Step sizes in σ. After a step above `REMATCH_SIGMAS`, the matches are made again. A step below
# `SETTLED_SIGMAS` is the last.
REMATCH_SIGMAS, SETTLED_SIGMAS = 3.0, 1.0


class Reducible(Protocol):
    """A segment of a drive, or of a trajectory that the user gave."""

    def reduce(self, values: Values, free: Values, with_path: bool) -> Reduction: ...

    def move(self, reduction: Reduction, values: Values) -> Mapping[str, Array]:
        """Returns the sums of squares of each sensor whose noise is estimated."""


class Step(NamedTuple):
    solution: Solution
    # The move on each axis of the reported variables, in its σ.
    moves: Array
    # Each segment's marginal factor on the rig.
    factors: Sequence[LinearFactor]

    @property
    def sigmas(self) -> float:
        return float(np.abs(self.moves).max(initial=0.0))

    def has_settled(self, moves_before: Array) -> bool:
        """Whether each axis has stopped, or only swings back and forth by a little.

        Reweighting can leave an axis swinging for ever, and further steps then gain nothing.
        """
        net = np.minimum(np.abs(self.moves), np.abs(self.moves + moves_before))
        return self.sigmas < REMATCH_SIGMAS and net.max(initial=0.0) < SETTLED_SIGMAS


def step(
    rig: RigVariables,
    segments: Sequence[Reducible],
    sensors: Collection[str],
    with_path: bool = True,
) -> Step:
    """Moves these sensors' variables. If the path is held, so are the planes and the lenses.

    A free lens would absorb the errors of a path that is held, and of a lever arm that is far off.
    """
    values = rig.values
    stay = [key for key in rig.priors if not with_path and key.kind in (LENS.kind, RIPPLES.kind)]
    free = {key: values[key] for key in rig.priors if key.sensor in sensors and key not in stay}
    reductions = mapped(lambda each: each.reduce(values, free, with_path), segments)
    others = [*rig.earlier, *rig.known, *rig.held.values()]
    start = {key: values[key] for factor in others for key in factor.about} | free
    factors = [each.factor for each in reductions]
    solution = Problem([*factors, *others], rig.priors).solve(start, least_iterations=1)
    if (shown := without_open_axes(factors, solution)) != factors:
        factors = shown
        solution = Problem([*factors, *others], rig.priors).solve(start, least_iterations=1)
    values.update({key: value for key, value in solution.values.items() if key not in stay})
    squares = [each.move(own, values) for each, own in zip(segments, reductions, strict=True)]
    for sensor in {name for own in squares for name in own if name in sensors}:
        key, total = NOISE.of(sensor), np.sum([own[sensor] for own in squares if sensor in own], 0)
        values[key] = learnt_noise(sensor, values[key], total, factors, solution)
    moves = [local(key, values[key], free[key]) / solution.sigmas(key) for key in reported(free)]
    return Step(solution, np.concatenate([np.zeros(0), *moves]), factors)


def reported(keys: Collection[Key]) -> list[Key]:
    return [key for key in keys if key.kind in (POSE.kind, CLOCK.kind, READOUT.kind, LENS.kind)]
