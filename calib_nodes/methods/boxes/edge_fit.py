"""Solves the rig on matched edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.resampling import full_jacobian, jackknife
from calib_nodes.estimation.robust import OUTLIER_WEIGHT
from calib_nodes.estimation.variables import Key, Prior, Values
from calib_nodes.features.cloud_edges import BOX_NOISE, EDGE_PRIORS, same_edges
from calib_nodes.methods.boxes.edge_factor import FACE_NOISE, NOISE_BY_KIND, EdgeFactor, EdgeMatch
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.keys import LENS, POSE, RIG_KEYS


@dataclass(frozen=True, eq=False)
class EdgeFit:
    factors: Sequence[EdgeFactor]
    flatness: LinearFactor
    solution: Solution

    @cached_property
    def offsets_px(self) -> dict[EdgeMatch, Array]:
        """The two residuals in pixels of each inlier edge."""
        return {
            match: offsets_px
            for factor in self.factors
            for match, offsets_px, weight in zip(
                factor.matches,
                factor.offsets_px(self.solution.values),
                self.solution.robust_weights(factor)[::2],
                strict=True,
            )
            if weight > OUTLIER_WEIGHT
        }

    @property
    def normalised_rms(self) -> float:
        """The median ratio of the edges' estimated σ to their modelled σ."""
        scales = self.solution.scales
        return float(
            np.median([scales[f.noise] for f in self.factors if f.noise for _ in f.matches])
        )

    def summary(self) -> LinearFactor:
        """All edges as one factor on the rig, widened by a jackknife over the faces."""
        blocks = [self.flatness]
        for factor in self.factors:
            whole = self.solution.linearized(factor)
            # An edge's errors are mostly those of its smaller face.
            owners = [min(match.cloud.faces, key=lambda f: f.size_m) for match in factor.matches]
            for face in dict.fromkeys(owners):
                blocks.append(whole.rows(np.repeat([owner is face for owner in owners], 2)))
        priors = {**self.solution.priors, **Belief.of_stage(*blocks).pose_priors}
        return jackknife(blocks, priors, (POSE, LENS), RIG_KEYS)[0]


def fit_edges(
    matches: Sequence[EdgeMatch], camera: CameraModel, belief: Belief, start: Values, edge_px: float
) -> EdgeFit:
    faces = list(dict.fromkeys(face for match in matches for face in match.cloud.faces))
    counts, factors = same_edges([match.cloud for match in matches]).sum(axis=1), []
    for kind in NOISE_BY_KIND:
        if own := [k for k, match in enumerate(matches) if match.cloud.kind == kind]:
            factors.append(
                EdgeFactor([matches[k] for k in own], faces, camera, start, edge_px, counts[own])
            )
    repeats = {f: count for m, count in zip(matches, counts, strict=True) for f in m.cloud.faces}
    flatness = _merged([face.fit.flatness.scaled(repeats[face] ** -0.5) for face in faces])
    boxes = [key for match in matches for key in match.cloud.jacobians if key.kind == BOX_NOISE]
    priors = {**EDGE_PRIORS, **dict.fromkeys([FACE_NOISE, *boxes], Prior(1.0))}
    problem = belief.problem([*factors, flatness], priors)
    start = {key: value for key, value in start.items() if key in RIG_KEYS}
    return EdgeFit(factors, flatness, problem.solve(start))


def _merged(factors: Sequence[LinearFactor]) -> LinearFactor:
    """Merges factors linearised at zero into one with no more rows than unknowns."""
    sizes: dict[Key, int] = {}
    for key, jacobian in (pair for factor in factors for pair in factor.jacobians.items()):
        sizes[key] = max(sizes.get(key, 0), jacobian.shape[1])
    about = {key: np.zeros(size) for key, size in sizes.items()}
    J = np.vstack([full_jacobian(factor, about) for factor in factors])
    residuals = np.concatenate([factor.residuals for factor in factors])
    return LinearFactor.from_information(about, J.T @ J, J.T @ residuals)
