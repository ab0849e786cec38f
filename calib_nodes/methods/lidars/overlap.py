"""The gap between two lidars' returns on each surface that both see, as a factor.

Only the gap counts, not how flat a surface is: a rough one would be flattened by shrinking it.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor, dense
from calib_nodes.estimation.observability import observable_part
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Noise, Values
from calib_nodes.features.planes import find_planes
from calib_nodes.features.poles import find_poles
from calib_nodes.features.range_factor import LEAST_FACING, ROUGHNESS_M
from calib_nodes.features.surfaces import SURFACE_UNKNOWNS, SurfacePoints
from calib_nodes.features.sweeps import POSE_ERROR_PRIOR, POSE_ERRORS, Sweeps
from calib_nodes.geometry.groups import means, outer_sums, sums
from calib_nodes.geometry.poses import dots, lengths, unit
from calib_nodes.methods.lidars.scan_groups import ScanGroup
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import TIME
from calib_nodes.rig.keys import CLOCK, LIDAR_KEYS, POSE, TARGET_LIDAR_KEYS

# In the source's median ranges. From one shell to the next, patches are twice as far apart.
SHELLS = (0.0, 2.0, 4.0, 8.0)
MIN_RETURNS, MIN_SURFACES, SECTORS = 4, 12, 16
# The two lidars meet a rough or bent surface at different spots, which parts them by about this
# share of its thickness. The data then shows the real size.
BIAS_TO_THICKNESS, GAP_NOISE = 0.3, Noise("gaps", least_scale=0.3)
# The target's path errs alike for both scans of an instant, but for what shakes between the two.
SHAKE = Key("source scan errors")
SCAN_PRIORS = {POSE_ERRORS: POSE_ERROR_PRIOR, SHAKE: POSE_ERROR_PRIOR.apart("the source")}
KEPT_KEYS = (POSE, CLOCK, *LIDAR_KEYS, *TARGET_LIDAR_KEYS)
RATE_SPAN_NS = 50_000_000


@dataclass(frozen=True, eq=False)
class Overlap:
    factor: LinearFactor
    # For each surface, once solved.
    gaps_m: Array


def measure_overlap(
    group: ScanGroup, belief: Belief, values: Values, spacing_to_range: float
) -> Overlap | None:
    """None if the two lidars share too few surfaces."""
    target, source = group.target_sweeps, group.source_sweeps(values)
    found = _shared_surfaces(target, source, spacing_to_range)
    if found.surface_count < MIN_SURFACES:
        return None
    gaps = _Gaps(found, target, source)
    factor, false = gaps.factor(group, values)
    priors = {**belief.priors, **SCAN_PRIORS}
    solution = Problem([factor], priors).solve(factor.about, max_iterations=8)
    weighted, sectors = solution.linearized(factor), _sectors(found, target, source)
    false *= np.sqrt(solution.robust_weights(factor))[:, None] / solution.scales[GAP_NOISE]
    blocks = [weighted.rows(sectors == number) for number in np.unique(sectors)]
    blocks = observable_part(blocks, (POSE, CLOCK), false.T @ false, belief.prior.sigmas)
    whole = jackknife(blocks, solution.priors, (POSE,), KEPT_KEYS)[0]
    return Overlap(whole, solution.residuals(factor) * gaps.sigmas_m)


def _shared_surfaces(target: Sweeps, source: Sweeps, spacing_to_range: float) -> SurfacePoints:
    """Its members count through the target's returns, and then the source's."""
    points, range_m = np.vstack([target.points, source.points]), np.median(lengths(source.offsets))
    found = find_poles(points)
    reach = cKDTree(source.poses[:, :3, 3]).query(points)[0] / range_m
    reach[found.members] = np.inf
    for inner, outer in pairwise(SHELLS):
        inside = np.flatnonzero((reach >= inner) & (reach < outer))
        if len(inside) > MIN_SURFACES:
            planes = find_planes(points[inside], spacing_to_range * range_m * outer / SHELLS[1])
            found += replace(planes, members=inside[planes.members])
    rays = unit(np.vstack([target.offsets, source.offsets]))
    found = found.select(np.abs(dots(rays[found.members], found.normals)) > LEAST_FACING)
    of_source = np.bincount(found.surface, found.members >= len(target.points))
    return found.on(np.minimum(of_source, np.bincount(found.surface) - of_source) >= MIN_RETURNS)


def _sectors(found: SurfacePoints, target: Sweeps, source: Sweeps) -> Array:
    """Neighbours err alike, as on one hedge, so the surfaces are resampled by their bearing."""
    centres = means(found.surface, np.vstack([target.points, source.points])[found.members])
    centres -= source.poses[:, :3, 3].mean(axis=0)
    x, y = (centres @ np.linalg.svd(centres, full_matrices=False)[2][:2].T).T
    return np.argsort(np.argsort(np.arctan2(y, x))) * SECTORS // len(centres)


class _Gaps:
    """Each gap is fitted together with its surface, and so is linear in the returns' distances."""

    def __init__(self, found: SurfacePoints, target: Sweeps, source: Sweeps) -> None:
        self._found, self._target, self._source = found, target, source
        self._of_source = found.members >= len(target.points)
        side, surface, jacobian = self._of_source.astype(float), found.surface, found.jacobian
        gram = outer_sums(surface, jacobian, jacobian) + 1e-9 * np.eye(SURFACE_UNKNOWNS)

        def unexplained(column: Array) -> Array:
            fit = np.linalg.solve(gram, sums(surface, jacobian * column[:, None])[..., None])
            return column - dots(jacobian, fit[surface, :, 0])

        contrast, distances_m = unexplained(side), unexplained(found.distances_m)
        strength = np.bincount(surface, contrast**2) + 1e-6
        self.gaps_m = np.bincount(surface, contrast * distances_m) / strength
        scatter_m = np.sqrt(means(surface, (distances_m - contrast * self.gaps_m[surface]) ** 2))
        scatter_m = np.hypot(scatter_m, max(np.median(scatter_m) / 2, ROUGHNESS_M))
        # Where the two see different parts of a surface, its bend passes for a gap all the more.
        shares = means(surface, side)
        apart = np.bincount(surface) * shares * (1 - shares) / strength
        self.sigmas_m = scatter_m * np.sqrt(1 / strength + (BIAS_TO_THICKNESS * apart) ** 2)
        weights = contrast / (strength * self.sigmas_m)[surface]
        self._whiten = sparse.csc_matrix((weights, (surface, np.arange(len(found)))))

    def factor(self, group: ScanGroup, values: Values) -> tuple[LinearFactor, Array]:
        """With the part of its Jacobian over the pose and the clock that is the tilts' noise."""
        found, by_step = self._found, _scan_motions(group, self._source, values)
        of_target, of_source = (self._jacobians(side, found.normals) for side in (False, True))
        names = dict(zip(LIDAR_KEYS, TARGET_LIDAR_KEYS, strict=True))
        jacobians = {names.get(key, key): J for key, J in of_target.items()} | of_source
        by_scan = jacobians.pop(POSE_ERRORS)
        jacobians[POSE], jacobians[CLOCK] = np.split(by_scan @ by_step, [TIME], axis=1)
        if len(group.target) > 1:
            jacobians |= {POSE_ERRORS: of_target[POSE_ERRORS] + by_scan, SHAKE: by_scan}
        about, residuals = {POSE: values[POSE], CLOCK: values[CLOCK]}, self.gaps_m / self.sigmas_m
        random = np.random.default_rng(0).standard_normal((found.surface_count, 3))
        tilts = np.cross(found.normals, random[found.surface]) * found.tilt_variance[:, None] ** 0.5
        false = self._jacobians(True, tilts)[POSE_ERRORS] @ by_step
        return LinearFactor(about, residuals, jacobians, GAP_NOISE, robust_block=1), false

    def _jacobians(self, of_source: bool, normals: Array) -> dict[Key, Array]:
        """Over one lidar's errors, and over those of its scans' poses."""
        rows = np.flatnonzero(self._of_source == of_source)
        members = self._found.members[rows] - of_source * len(self._target.points)
        sweeps = (self._source if of_source else self._target).select(members)
        normals, whiten = normals[rows], self._whiten[:, rows]
        own = sweeps.beams.correction_jacobians(sweeps.in_own_frames(normals), np.ones(len(rows)))
        own[POSE_ERRORS] = sweeps.pose_jacobian(sweeps.offsets, normals)
        return {
            key: dense(whiten @ (J if isinstance(J, np.ndarray) else J.tocsr()))
            for key, J in own.items()
        }


def _scan_motions(group: ScanGroup, source: Sweeps, values: Values) -> Array:
    """(6 x scans, 7): how each of the source's scans turns and shifts with a step of the axes."""
    R_world_source = source.poses[:, :3, :3]
    motions = np.zeros((len(R_world_source), TIME, TIME + 1))
    for part in (slice(0, 3), slice(3, TIME)):
        motions[:, part, part] = R_world_source @ values[POSE][:3, :3].T
    if len(group.source) > 1:
        middles_ns = np.array([scan.middle_ns for scan in group.source])
        rates = group.source_track(values).smoothed().rates(middles_ns, RATE_SPAN_NS)
        in_world = rates.reshape(-1, 2, 3) @ R_world_source.swapaxes(1, 2)
        motions[..., TIME] = -in_world.reshape(-1, TIME)
    return motions.reshape(-1, TIME + 1)
