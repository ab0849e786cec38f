"""Solves the rig on matched boards, and drops those that do not fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, LinearFactor
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Prior, Values
from calib_nodes.methods.boards.lidar_corners import BEAM_WIDTH_BIAS, BEAM_WIDTH_BIAS_PRIOR
from calib_nodes.methods.boards.matching import Match, repeats
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.keys import LENS, POSE, RIG_KEYS

# The robust weight at 4σ.
MIN_WEIGHT = 0.15


@dataclass(frozen=True, eq=False)
class BoardFactors:
    """The factors of one board in one view."""

    # The factors that link the two sensors. Their robust weights decide if the board is an outlier.
    joining: Sequence[Factor]
    others: Sequence[Factor]
    start: Values
    # The priors of the variables that all boards share.
    priors: Mapping[Key, Prior]


@dataclass(frozen=True, eq=False)
class BoardFit:
    matches: Sequence[Match]
    factors: Sequence[BoardFactors]
    solution: Solution

    def summary(self) -> LinearFactor:
        """All boards as one factor on the rig, widened by a jackknife over the boards."""
        shared = (
            *RIG_KEYS,
            BEAM_WIDTH_BIAS,
            *(key for each in self.factors for key in each.priors),
        )
        blocks = [
            self.solution.marginalize(_all_of(match, each), shared)
            for match, each in zip(self.matches, self.factors, strict=True)
        ]
        priors = {**self.solution.priors, **Belief.of_stage(*blocks).pose_priors}
        return jackknife(blocks, priors, (POSE, LENS), RIG_KEYS)[0]


def fit_boards(
    matches: Sequence[Match],
    factors_of: Callable[[Match, Array, int], BoardFactors | None],
    belief: Belief,
) -> BoardFit | None:
    """Solves and drops outliers in turn. None if no board remains.

    `factors_of` takes a match, T_camera_lidar, and the number of views that show that board pose.
    """
    T, values, scales = belief.prior.T_target_source, dict(belief.values), None
    while matches:
        counts = repeats(np.array([match.lidar.corners for match in matches]))
        found = {
            m: each for m, n in zip(matches, counts, strict=True) if (each := factors_of(m, T, n))
        }
        if not found:
            return None
        priors = {key: prior for each in found.values() for key, prior in each.priors.items()}
        start = {key: value for each in found.values() for key, value in each.start.items()}
        start |= {key: value for key, value in values.items() if key in start or key in RIG_KEYS}
        factors = [factor for pair in found.items() for factor in _all_of(*pair)]
        problem = belief.problem(factors, {**priors, BEAM_WIDTH_BIAS: BEAM_WIDTH_BIAS_PRIOR})
        solution = problem.solve(start, scales)
        matches = [
            match
            for match, each in found.items()
            if min(solution.robust_weights(factor)[0] for factor in each.joining) > MIN_WEIGHT
        ]
        if len(matches) == len(found):
            return BoardFit(matches, list(found.values()), solution)
        values, scales = dict(solution.values), solution.scales
    return None


def _all_of(match: Match, factors: BoardFactors) -> list[Factor]:
    return [*factors.joining, *factors.others, match.lidar.panel.faces.flatness]
