"""Several lidars in one still scene: one adjustment on the gaps between each two of them.

A single scan has too few returns for the map of large planes that a drive gives. Outdoors, only
poles and trunks may show the yaw and the place along the road.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks, LinearFactor, dense
from calib_nodes.estimation.observability import observable_part
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.resampling import full_jacobian, jackknife
from calib_nodes.estimation.robust import median_square, robust_weights
from calib_nodes.estimation.variables import Key, Prior, Values
from calib_nodes.geometry.poses import cross, lengths
from calib_nodes.methods.lidars.gaps import PATCH_RETURNS, Gaps, View, cut_seeds, measure_gaps
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import ELEVATION, POSE, RANGE
from calib_nodes.rig.lidar_model import ELEVATION_PRIOR, LIDAR_PRIORS, Beams
from calib_nodes.sensors.frames import Scan

# The scene is cut into patches of each of these radii, as shares of the range. No one size suits
# both a kerb and a far wall, and the cuts' own noise averages out.
CUTS = np.geomspace(0.07, 0.3, 8)
MOST_RETURNS, LEAST_GAPS_A_CUT = 30_000, 12
ROUNDS, SECTORS = 5, 16


class _Rows(NamedTuple):
    factor: LinearFactor
    # (gaps, 3, the poses' axes): what 1σ of each error of a normal adds to the Jacobian.
    false: Array
    centres: Array


def adjust_still_scene(
    body: str, scans: Mapping[str, Scan], starts: Mapping[str, Estimate]
) -> LinearFactor | None:
    """A factor on each T_lidar_body in `starts`, and on all the lidars' errors.

    None if the lidars share too few surfaces.
    """
    values = {POSE.of(name): start.T_target_source for name, start in starts.items()}
    poses, sigmas = list(values), np.array([start.sigmas[:TIME] for start in starts.values()])
    priors = {key: Prior(sigma, values[key]) for key, sigma in zip(poses, sigmas, strict=True)}
    for key, prior in (LIDAR_PRIORS | {ELEVATION: ELEVATION_PRIOR}).items():
        priors |= {key.of(name): prior.apart(name) for name in (body, *starts)}
    views = [
        View(name, Beams.of(scans[name]), values.get(POSE.of(name), np.eye(4)))
        for name in (body, *starts)
    ]
    overlaps = list(filter(None, map(_Overlap.of, combinations(views, 2))))
    for _ in range(ROUNDS):
        about = {key: values[key] for key in poses}
        parts = [rows for overlap in overlaps for rows in overlap.rows(about)]
        if sum(len(rows.centres) for rows in parts) < LEAST_GAPS_A_CUT * len(CUTS):
            return None
        factor, false, centres = _weighted(parts, values)
        noise = np.einsum("nki,nkj->ij", false, false)
        (factor,) = observable_part([factor], poses, noise, sigmas.ravel())
        solution = Problem([factor], priors).solve(values, max_iterations=2, least_iterations=1)
        values = dict(solution.values)
    # Neighbouring gaps share errors, as on one hedge, so the jackknife's blocks are sectors.
    order = np.argsort(np.arctan2(centres[:, 1], centres[:, 0]))
    blocks = [factor.rows(rows) for rows in np.array_split(order, SECTORS)]
    kept = [key for key in values if key.kind != ELEVATION.kind]
    return jackknife(blocks, solution.priors, poses, kept)[0]


@dataclass(frozen=True, eq=False)
class _Overlap:
    """Each lidar's returns near the other's, the denser first, and their cuts into patches."""

    views: Sequence[View]
    cuts: Sequence[tuple[Array, Array]]

    @classmethod
    def of(cls, pair: Sequence[View]) -> "_Overlap | None":
        random, views = np.random.default_rng(0), []
        for own, other in (pair, pair[::-1]):
            apart_m = cKDTree(other.points).query(own.points, eps=1.0)[0]
            near = np.flatnonzero(apart_m < CUTS[-1] * lengths(own.beams.points))
            views.append((own, random.permutation(near)))
        views.sort(key=lambda each: -len(each[1]))
        if len(views[1][1]) < PATCH_RETURNS:
            return None
        cropped = [replace(own, beams=own.beams.select(near[:MOST_RETURNS])) for own, near in views]
        return cls(cropped, [cut_seeds(cropped[1].beams.points, cut, random) for cut in CUTS])

    def rows(self, poses: Values) -> Iterator[_Rows]:
        a, b = (replace(view, T=poses.get(POSE.of(view.lidar), view.T)) for view in self.views)
        for cut in self.cuts:
            if len((gaps := measure_gaps(a, b, *cut)).gaps_m):
                yield _rows(gaps, (a, b), poses)


def _rows(gaps: Gaps, views: Sequence[View], poses: Values) -> _Rows:
    """The gaps as a whitened factor, linearised with the lidars' errors at zero."""
    jacobians: dict[Key, Array] = {}
    weights = 1 / gaps.sigmas_m
    ways = np.concatenate([gaps.normals[:, None], gaps.tilts.swapaxes(1, 2)], axis=1)
    by_pose = {key: np.zeros((*ways.shape[:2], TIME)) for key in poses}
    for view, averages, sign in zip(views, gaps.averages, (-1, 1), strict=True):
        R = view.T[:3, :3]
        own = sign * weights[:, None, None] * ways @ R.T
        if (key := POSE.of(view.lidar)) in poses:
            by_pose[key] = -np.concatenate([cross((gaps.centres @ R.T)[:, None], own), own], axis=2)
        jacobians |= _by_errors(view, gaps, averages, sign * weights)
    jacobians |= {key: J[:, 0] for key, J in by_pose.items()}
    false = np.concatenate([J[:, 1:] for J in by_pose.values()], axis=2)
    return _Rows(LinearFactor(poses, gaps.gaps_m * weights, jacobians), false, gaps.centres)


def _by_errors(
    view: View, gaps: Gaps, averages: sparse.csr_matrix, weights: Array
) -> dict[Key, Array]:
    """The Jacobians of one lidar's centroids along the gaps' normals, for that lidar's errors."""
    members = averages.tocoo()
    beams, normals = view.beams.select(members.col), gaps.normals[members.row] @ view.T[:3, :3].T
    jacobians = beams.correction_jacobians(normals, np.ones(len(beams)))
    jacobians[ELEVATION] = beams.elevation_jacobian(normals)
    # The axes across a pole are not surface normals, so they give no angle of incidence.
    jacobians[RANGE][~gaps.is_flat[members.row], 1:-1] = 0
    layout = (members.data * weights[members.row], (members.row, np.arange(len(beams))))
    mean = sparse.csr_matrix(layout, (len(weights), len(beams)))
    return {
        key.of(view.lidar): dense(mean @ (J.tocsr() if isinstance(J, Blocks) else J))
        for key, J in jacobians.items()
    }


def _weighted(parts: Sequence[_Rows], values: Values) -> _Rows:
    """Stacks the rows, with estimated noise and robust weights.

    Every cut reuses the same returns, so the information is divided by the number of cuts.
    """
    sizes: dict[Key, int] = {}
    for key, J in (pair for rows in parts for pair in rows.factor.jacobians.items()):
        sizes[key] = max(sizes.get(key, 0), J.shape[1])
    about = parts[0].factor.about
    layout = {key: np.zeros(size) for key, size in sizes.items()}
    stacked = np.vstack([full_jacobian(rows.factor, layout) for rows in parts])
    squares = np.hstack([rows.factor.linearize(values).residuals for rows in parts]) ** 2
    # Clouds with no noise would otherwise get infinite weights.
    variance = max(np.median(squares) / median_square(1), 0.1)
    weights = np.sqrt(robust_weights(squares / variance) / variance / len(CUTS))
    columns = np.split(stacked * weights[:, None], np.cumsum(list(sizes.values()))[:-1], axis=1)
    residuals = np.hstack([rows.factor.residuals for rows in parts]) * weights
    return _Rows(
        LinearFactor(about, residuals, dict(zip(sizes, columns, strict=True))),
        np.vstack([rows.false for rows in parts]) * weights[:, None, None],
        np.vstack([rows.centres for rows in parts]),
    )
