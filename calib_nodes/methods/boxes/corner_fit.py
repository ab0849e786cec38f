"""Solves the rig on matched corners, and drops those that do not fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from calib_nodes.estimation.factors import Factor, LinearFactor
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.robust import OUTLIER_WEIGHT
from calib_nodes.estimation.variables import Values
from calib_nodes.features.cloud_edges import CREASE_INSET, EDGE_PRIORS
from calib_nodes.methods.boxes.corner_factor import (
    CORNER_NOISE,
    CornerFactor,
    CornerNoise,
    DistanceFactor,
)
from calib_nodes.methods.boxes.correspondence import Correspondence
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import LENS, POSE, RIG_KEYS

# Vertices this close together are one corner seen repeatedly, so their errors are correlated.
SAME_PLACE_M = 0.03
# Nothing confirms a single corner's match, so this σ is added to the translation.
LONE_VERTEX_SIGMA_M = 0.06


@dataclass(frozen=True, eq=False)
class CornerFit:
    matches: list[Correspondence]
    # One factor for each match.
    corners: list[CornerFactor]
    sizes: list[Factor]
    solution: Solution
    lone: bool

    @property
    def normalised_rms(self) -> float:
        """The ratio of the corners' estimated σ to their modelled σ."""
        return self.solution.scales[CORNER_NOISE]

    def summary(self) -> LinearFactor:
        """All corners as one factor on the rig, widened by a jackknife over the corners."""
        groups = [
            [corner, match.corner.faces.flatness]
            for corner, match in zip(self.corners, self.matches, strict=True)
        ]
        if self.lone:
            return unconfirmed(self.solution.marginalize([*chain(*groups), *self.sizes], RIG_KEYS))
        blocks = [self.solution.marginalize(each, (*RIG_KEYS, CREASE_INSET)) for each in groups]
        priors = {**self.solution.priors, **Belief.of_stage(*blocks).pose_priors}
        return jackknife(blocks, priors, (POSE, LENS), RIG_KEYS)[0]


def unconfirmed(factor: LinearFactor) -> LinearFactor:
    return factor.with_error(factor.jacobians[POSE][:, 3:] * LONE_VERTEX_SIGMA_M)


def fit_corners(
    found: Sequence[Correspondence | None], belief: Belief, start: Values, edge_px: float
) -> CornerFit | None:
    """Solves and drops outliers in turn. None if no corner with all three edges remains."""
    matches = [match for match in found if match is not None]
    start = {CREASE_INSET: np.zeros(1), **start}
    while any(len(match.edges) == 3 for match in matches):
        vertices = np.array([match.corner.vertex for match in matches])
        repeats = (np.linalg.norm(vertices[:, None] - vertices, axis=2) < SAME_PLACE_M).sum(1)
        lone = bool(np.sum(1 / repeats) < 1.5)
        corners = [
            CornerFactor(m, start, CornerNoise(edge_px, int(count)))
            for m, count in zip(matches, repeats, strict=True)
        ]
        sizes: list[Factor] = [
            DistanceFactor(m.corner.vertex, m.distance_m)
            for m in matches[:lone]
            if m.distance_m and m.corner.convex
        ]
        flatness = [match.corner.faces.flatness for match in matches]
        # Several corners may overrule the prior pose. A single one is too weak, and needs it.
        known = belief if lone else belief.of_sensors(Estimate.around(start[POSE], 0.0, 0.0))
        solution = known.problem([*corners, *sizes, *flatness], EDGE_PRIORS).solve(start)
        weights = [solution.robust_weights(corner)[0] for corner in corners]
        if min(weights) > OUTLIER_WEIGHT:
            return CornerFit(matches, corners, sizes, solution, lone)
        matches = [m for m, weight in zip(matches, weights, strict=True) if weight > OUTLIER_WEIGHT]
    return None
