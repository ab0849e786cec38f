"""Chooses the pairings of cloud corners and image junctions that one transform explains.

A cloud edge must lie in the plane through the camera and its image line. Measured in metres, that
residual is linear in the translation and nearly linear in the rotation. So each pairing is
linearised once, and sets of pairings are cheap to test.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import perturbation_jacobian, transform
from calib_nodes.methods.boxes.corner import Corner
from calib_nodes.methods.boxes.junctions import Junction
from calib_nodes.rig.estimate import TIME, Estimate

# These are used only to gate the pairings. The fit that follows has its own noise model.
SEGMENT_SIGMA_PX = 1.5
VERTEX_SIGMA_M = 0.01
MAX_CHI_SQUARE = 25.0
# A pairing's merit is its junction's score minus this times its χ².
CHI_SQUARE_COST = 0.05
MAX_SEEDS = 30
# The result is ambiguous if a different set reaches this fraction of the best set's merit.
RIVAL_SHARE = 0.85
MIN_MERIT = 1.5


@dataclass(frozen=True, eq=False)
class Pairing:
    view: str
    corner: Corner
    junction: Junction
    pixel_rad: float


@dataclass(frozen=True)
class Consensus:
    pairings: tuple[Pairing, ...]
    estimate: Estimate
    ambiguous: bool = False


def find_consensus(pairings: Sequence[Pairing], guess: Estimate) -> Consensus:
    """Grow a set from each likely pairing, and keep the best if it has no rival."""
    if not pairings:
        return Consensus((), guess)
    rows = np.array([_whitened_rows(pairing, guess) for pairing in pairings])
    scores = np.array([pairing.junction.score for pairing in pairings])
    excludes = np.array([[_excludes(one, other) for other in pairings] for one in pairings])
    # Seed only from junctions with three edges: an outline, a label or a poster also shows two.
    seeds = [i for i in np.argsort(-scores) if len(pairings[i].junction.normals) == 3]
    sets: list[tuple[float, list[int], Array]] = []
    for seed in seeds[:MAX_SEEDS]:
        if all(seed not in members for _, members, _ in sets):
            sets.append(_grow(seed, rows, scores, excludes, guess.covariance[:TIME, :TIME]))
    sets.sort(key=lambda grown: -grown[0])
    if not sets or sets[0][0] < MIN_MERIT:
        return Consensus((), guess)
    merit, members, step = sets[0]
    for rival_merit, rivals, _ in sets[1:]:
        alike = sum(any(_alike(pairings[r], pairings[m]) for m in members) for r in rivals)
        if rival_merit > RIVAL_SHARE * merit and 2 * alike <= len(rivals):
            return Consensus((), guess, ambiguous=True)
    return Consensus(tuple(pairings[i] for i in members), guess.moved(np.append(step, 0.0)))


def _at_one_place(one: Pairing, other: Pairing) -> bool:
    gap_rad = np.linalg.norm(one.junction.ray - other.junction.ray)
    return one.view == other.view and bool(gap_rad < 10 * one.pixel_rad)


def _excludes(one: Pairing, other: Pairing) -> bool:
    return one.corner is other.corner or _at_one_place(one, other)


def _alike(one: Pairing, other: Pairing) -> bool:
    return one.corner is other.corner and _at_one_place(one, other)


def _whitened_rows(pairing: Pairing, guess: Estimate) -> Array:
    """(6, 7): the whitened [Jacobian, residual], two rows per edge. An unseen edge's are zero."""
    corner, T = pairing.corner, guess.T_target_source
    normals = np.array([pairing.junction.normals.get(edge, np.zeros(3)) for edge in range(3)])
    distances_m = np.outer(corner.lengths_m, [0.0, 1.0])
    points = corner.points(distances_m)
    residuals = np.einsum("ki,kni->kn", normals, transform(T, points)).reshape(6, 1)
    jacobian = np.einsum("ki,knij->knj", normals, perturbation_jacobian(T, points)).reshape(6, 6)
    by_planes = np.einsum("ki,knij->knj", normals @ T[:3, :3], corner.point_jacobians(distances_m))
    by_planes = by_planes.reshape(6, 9)
    line_sigma_m = SEGMENT_SIGMA_PX * pairing.pixel_rad * np.linalg.norm(corner.vertex)
    covariance = (
        by_planes @ corner.faces.prior_covariance @ by_planes.T
        + VERTEX_SIGMA_M**2 * jacobian[:, 3:] @ jacobian[:, 3:].T
        + line_sigma_m**2 * np.eye(6)
    )
    return np.linalg.solve(np.linalg.cholesky(covariance), np.hstack([jacobian, residuals]))


def _grow(
    seed: int, rows: Array, scores: Array, excludes: Array, covariance: Array
) -> tuple[float, list[int], Array]:
    """Grows a set greedily: a Kalman filter adds the pairing with the most merit at each step.

    Returns the set's merit, its members, and the step of the pose from the guess.
    """
    step, merit = np.zeros(6), 0.0
    members: list[int] = []
    free, choices = np.ones(len(rows), bool), np.array([seed])
    while len(choices):
        jacobian = rows[choices, :, :6]
        residuals = rows[choices, :, 6] + jacobian @ step
        inverses = np.linalg.inv(jacobian @ covariance @ jacobian.transpose(0, 2, 1) + np.eye(6))
        chi_squares = np.einsum("ni,nij,nj->n", residuals, inverses, residuals)
        gains = (scores[choices] - CHI_SQUARE_COST * chi_squares) * (chi_squares < MAX_CHI_SQUARE)
        best = int(gains.argmax())
        if gains[best] <= 0:
            break
        kalman_gain = covariance @ jacobian[best].T @ inverses[best]
        step = step - kalman_gain @ residuals[best]
        covariance = covariance - kalman_gain @ jacobian[best] @ covariance
        merit += float(gains[best])
        members.append(int(choices[best]))
        free &= ~excludes[choices[best]]
        choices = np.flatnonzero(free)
    return merit, members, step
