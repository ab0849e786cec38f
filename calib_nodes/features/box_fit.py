"""Fits a cuboid jointly to the ranges on its sides, its silhouette and a squareness prior."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Key, Noise, Prior
from calib_nodes.features.cloud_edges import BEAM_HALF_WIDTHS, CARTON_M, EDGE_PRIORS
from calib_nodes.features.cuboids import MOVES, SIZE, TILTS, TURN, Cuboid
from calib_nodes.features.faces import FIXED_SIZE_PRIORS
from calib_nodes.features.outlines import LEAST_LEAVING, OUTLINE_SIGMA_RAD, Fan, Rim, find_rim
from calib_nodes.features.range_factor import STANDING_AIM_RAD, hits, range_factor
from calib_nodes.geometry.poses import dots, lengths, unit
from calib_nodes.rig.lidar_model import Beams

BOX = Key("box")
# Cartons are a degree or two out of square.
OUT_OF_SQUARE_RAD = np.radians(1.0)
ROUNDS, SHORTEST_M = 6, 0.08
# A side's position is determined if this many returns lie on it,
# or this many rim points lie on its edges.
MIN_RETURNS, MIN_RIM_POINTS = 8, 3
# A solid box stops the beams that are aimed at it. Some seem to pass it near its rim, because a
# large lidar's beams do not all start at the lidar's origin.
MAX_PASSED_SHARE, MIN_BOX_RETURNS = 0.15, 40
RIM_NOISE = Noise("box rims", 6.0, least_scale=1.0)
# A rim point is an inlier above this robust weight, which is that of a 2.7σ residual.
MIN_WEIGHT = 0.5
# A beam that passes through a side's plane counts this many times as much as one that ends on it,
# because the latter may have hit another object.
PASSED_WEIGHT = 4


@dataclass(frozen=True, eq=False)
class BoxFit:
    cuboid: Cuboid
    # The fitted step from `cuboid`, for a lidar with no errors; its covariance; and its Jacobian
    # with respect to each lidar error.
    step: Array
    covariance: Array
    by_lidar: Mapping[Key, Array]
    # For each of the six sides, whether the data determines its position.
    placed: Array
    # The indices of the beams that hit the box.
    members: Array


def fit_box(cuboid: Cuboid, fan: Fan, members: Array, tolerance_m: float) -> BoxFit | None:
    """Refine a rough cuboid, given some beams that hit it. None if it is no solid carton."""
    reach_rad = np.linalg.norm(cuboid.sides_m) / np.linalg.norm(cuboid.centre)
    near = np.array(fan.tree.query_ball_point(unit(cuboid.centre), reach_rad), int)
    priors = {**FIXED_SIZE_PRIORS, **EDGE_PRIORS, BOX: Prior(_prior_sigmas())}
    for _ in range(ROUNDS):
        if len(members) < MIN_BOX_RETURNS or not _is_carton(cuboid):
            return None
        beams, linearized_at = fan.beams.select(members), cuboid
        sides = cuboid.entered(beams.points)
        rim, rim_edges = _rim_factor(cuboid, _rim(fan, members))
        factors = [_range_factor(cuboid, beams, sides), *([rim] if len(rim_edges) else [])]
        solution = Problem(factors, priors).solve({}, max_iterations=4)
        cuboid = _trimmed(cuboid.stepped(solution.values[BOX]), fan.beams.points[near], tolerance_m)
        depths_m = cuboid.outside_m(fan.beams.points[near]).max(axis=1)
        members = near[np.abs(depths_m) < tolerance_m]
    if not _is_carton(cuboid) or not _is_solid(cuboid, fan, tolerance_m):
        return None
    on_rim = rim_edges[solution.robust_weights(rim) > MIN_WEIGHT] if len(rim_edges) else rim_edges
    placed = np.bincount(sides, minlength=6) >= MIN_RETURNS
    placed |= ~cuboid.facing(np.zeros(3)) & (
        np.bincount(on_rim.ravel(), minlength=6) >= MIN_RIM_POINTS
    )
    keys = [key for key in solution.values if key != BOX]
    residuals, jacobians = solution.marginalize(factors, (BOX, *keys)).linearize({})
    A = jacobians[BOX]
    covariance = np.linalg.inv(A.T @ A + np.diag(_prior_sigmas() ** -2.0))
    gain = -covariance @ A.T
    by_lidar = {key: gain @ J for key, J in jacobians.items() if key != BOX}
    return BoxFit(linearized_at, gain @ residuals, covariance, by_lidar, placed, members)


def _trimmed(cuboid: Cuboid, points: Array, tolerance_m: float) -> Cuboid:
    """Move each hidden side to where beams stop ending on the front sides and begin to pass.

    Otherwise the box would grow over a neighbour that is coplanar with a side, such as a seat.
    """
    sides, offsets = cuboid.entered(points), cuboid.offsets.copy()
    inward = -cuboid.normals[sides]
    depths_m = dots(points, inward) + cuboid.offsets[sides]
    votes = (np.abs(depths_m) < tolerance_m) - PASSED_WEIGHT * (depths_m > tolerance_m)
    outside_m = cuboid.outside_m(hits(points, inward, depths_m))
    for side in np.flatnonzero(~cuboid.facing(np.zeros(3))):
        own = np.flatnonzero((np.delete(outside_m, side, axis=1) < 1e-6).all(axis=1))
        own = own[np.argsort(outside_m[own, side])]
        if len(own):
            change_m = outside_m[own[np.cumsum(votes[own]).argmax()], side]
            offsets[side] += change_m * (abs(change_m) > tolerance_m)
    return Cuboid(cuboid.axes, offsets)


def _prior_sigmas() -> Array:
    sigmas = np.zeros(SIZE)
    sigmas[TURN], sigmas[MOVES], sigmas[TILTS] = 0.3, 0.1, OUT_OF_SQUARE_RAD
    return sigmas


def _is_carton(cuboid: Cuboid) -> bool:
    return bool(cuboid.sides_m.min() > SHORTEST_M and cuboid.sides_m.max() < CARTON_M)


def _is_solid(cuboid: Cuboid, fan: Fan, tolerance_m: float) -> bool:
    outward = np.array([normal for _, normal in cuboid.silhouette()]).reshape(-1, 3)
    aimed = (fan.rays @ outward.T < -fan.spacing_rad).all(axis=1) & (fan.rays @ cuboid.centre > 0)
    points = fan.beams.points[aimed]
    depths_m = -cuboid.outside_m(points)[np.arange(len(points)), cuboid.entered(points)]
    return bool(np.sum(depths_m > tolerance_m) < MAX_PASSED_SHARE * len(points))


def _range_factor(cuboid: Cuboid, beams: Beams, sides: Array) -> LinearFactor:
    inward = -cuboid.normals[sides]
    depths_m = dots(beams.points, inward) + cuboid.offsets[sides]
    jacobian = -cuboid.outside_jacobian(sides, hits(beams.points, inward, depths_m))
    return range_factor(beams, inward, depths_m, STANDING_AIM_RAD, {BOX: jacobian})


def _rim(fan: Fan, members: Array) -> Rim:
    ranges_m = lengths(fan.beams.points)

    def beyond_m(near: Array) -> Array:
        return np.where(np.isin(near, members), 0.0, ranges_m[near] - ranges_m[members, None])

    return find_rim(fan, members, beyond_m, by_row=True)


def _rim_factor(cuboid: Cuboid, rim: Rim) -> tuple[LinearFactor, Array]:
    """The factor of each rim point's angle outside the silhouette, and each point's edge."""
    edges, normals = map(np.array, zip(*cuboid.silhouette(), strict=True))
    nearest = (rim.rays @ normals.T).argmax(axis=1)
    leaving = dots(rim.steps, normals[nearest])
    kept = leaving > LEAST_LEAVING * lengths(rim.steps)
    rim, edges, normals = rim.select(kept), edges[nearest[kept]], normals[nearest[kept]]
    ranges_m = lengths(rim.beams.points)
    moves = cuboid.edge_jacobian(edges, rim.rays * ranges_m[:, None])
    weights = (leaving[kept] ** 2 / 12 + OUTLINE_SIGMA_RAD**2) ** -0.5
    aside, up = dots(rim.beams.aim_directions(), normals) / ranges_m
    jacobians = {
        BOX: -np.einsum("ni,nij->nj", normals, moves) * (weights / ranges_m)[:, None],
        BEAM_HALF_WIDTHS: -np.column_stack([aside**2, up**2]) * weights[:, None],
    }
    residuals = dots(rim.rays, normals) * weights
    return LinearFactor({}, residuals, jacobians, RIM_NOISE, robust_block=1), edges
