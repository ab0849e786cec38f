"""Several lidars in one still scene: all their returns on one map of planes, in one adjustment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import BundleEquations, Reduction
from calib_nodes.estimation.factors import LinearFactor, Linearization
from calib_nodes.estimation.observability import observable_part
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Prior, Values, tangent_size
from calib_nodes.factors.return_on_plane import ReturnsOnPlanes
from calib_nodes.geometry.poses import cross, tangents
from calib_nodes.model.plane_growing import grow_planes
from calib_nodes.model.planes import NO_PLANE, PLANES, Planes
from calib_nodes.model.returns import Returns
from calib_nodes.model.spline import Spline
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import CLOCK, ELEVATION, LIDAR_KEYS, POSE, RANGE
from calib_nodes.rig.lidar_model import ELEVATION_PRIOR, LIDAR_PRIORS, RANGE_SIGMAS_M, Beams
from calib_nodes.sensors.frames import Scan

# The world is the body's frame.
STANDING = Spline(0, 0.0, np.tile([0.0, 0.0, 0.0, 1.0], (4, 1)), np.zeros((4, 3)))
ROUNDS, SECTORS, SHARED_RETURNS = 2, 16, 4


def adjust_still_scene(
    body: str, scans: Mapping[str, Scan], starts: Mapping[str, Estimate]
) -> LinearFactor | None:
    """What the scene says of each T_lidar_body in `starts`, and of all lidars' errors.

    None if the lidars share too few surfaces.
    """
    lidars = [
        Returns(name, Beams.of(scans[name]), np.zeros(len(scans[name].points), np.int64))
        for name in (body, *starts)
    ]
    poses = {POSE.of(name): start.T_target_source for name, start in starts.items()}
    priors = {
        POSE.of(name): Prior(start.sigmas[:TIME], start.T_target_source)
        for name, start in starts.items()
    }
    values = {POSE.of(body): np.eye(4), **poses}
    for name in (body, *starts):
        values |= {CLOCK.of(name): np.zeros(1), ELEVATION.of(name): np.zeros(2)}
        values[RANGE.of(name)] = np.zeros(len(RANGE_SIGMAS_M))
        own = LIDAR_PRIORS | {ELEVATION: ELEVATION_PRIOR}
        priors |= {key.of(name): prior.apart(name) for key, prior in own.items()}
        if (rings := scans[name].ring) is not None:
            values |= {
                key.of(name): np.zeros(1 if key == LIDAR_KEYS[1] else rings.max() + 1)
                for key in LIDAR_KEYS[1:]
            }
    priors = {key: prior for key, prior in priors.items() if key in values}
    sigmas = np.hstack([start.sigmas[:TIME] for start in starts.values()])
    for _ in range(ROUNDS):
        planes, factors = _shared_planes(lidars, values)
        if len(factors) < len(lidars):
            return None
        noise = _tilt_information(factors, planes, values, list(poses))
        for _ in range(2):
            free = {key: values[key] for key in priors}
            reduction = _reduced(factors, planes, values, free)
            shown = observable_part([reduction.factor], list(poses), noise, sigmas)
            solution = Problem(shown, priors).solve(free, max_iterations=3, least_iterations=1)
            values |= solution.values
            planes = planes.moved(reduction.steps(values)[PLANES])
    free = {key: values[key] for key in priors}
    blocks = [_reduced(each, planes, values, free).factor for each in _sectors(factors, planes)]
    blocks = observable_part(blocks, list(poses), noise, sigmas)
    kept = [key for key in priors if key.kind != ELEVATION.kind]
    return jackknife(blocks, solution.priors, list(poses), kept)[0]


def _shared_planes(
    lidars: Sequence[Returns], values: Values
) -> tuple[Planes, list[ReturnsOnPlanes]]:
    placed = [each.placed(STANDING, values, corrected=True) for each in lidars]
    planes, labels = grow_planes(
        np.vstack([each.points for each in placed]), np.vstack([each.beams for each in placed])
    )
    parts = np.split(labels, np.cumsum([len(each) for each in lidars])[:-1])
    counts = np.array([np.bincount(own[own != NO_PLANE], minlength=len(planes)) for own in parts])
    is_shared = np.append((counts >= SHARED_RETURNS).sum(axis=0) > 1, False)
    return planes, [
        ReturnsOnPlanes(returns.select(is_shared[own]), own[is_shared[own]])
        for returns, own in zip(lidars, parts, strict=True)
        if is_shared[own].any()
    ]


def _sectors(factors: Sequence[ReturnsOnPlanes], planes: Planes) -> list[list[ReturnsOnPlanes]]:
    """Neighbours err alike, as on one hedge, so the planes are resampled by their bearing."""
    used = np.unique(np.hstack([factor.planes for factor in factors]))
    x, y, _ = planes.centres[used].T
    sectors = []
    for members in np.array_split(used[np.argsort(np.arctan2(y, x))], min(SECTORS, len(used))):
        inside = [(factor, np.isin(factor.planes, members)) for factor in factors]
        sectors.append(
            [
                replace(f, returns=f.returns.select(k), planes=f.planes[k])
                for f, k in inside
                if k.any()
            ]
        )
    return sectors


def _reduced(
    factors: Sequence[ReturnsOnPlanes], planes: Planes, values: Values, free: Values
) -> Reduction:
    sizes = [tangent_size(key, value) for key, value in free.items()]
    equations = BundleEquations({PLANES: 3 * len(planes)}, free, sizes)
    for factor in factors:
        equations.add(factor.linearize(STANDING, planes, values))
    equations.hold({PLANES: 1.0})
    return equations.reduce()


def _tilt_information(
    factors: Sequence[ReturnsOnPlanes], planes: Planes, values: Values, poses: Sequence[Key]
) -> Array:
    """The information on the poses that the noise of the planes' tilts would give by itself."""
    rows = [factor.linearize(STANDING, planes, values) for factor in factors]
    counts = np.bincount(np.hstack([factor.planes for factor in factors]), minlength=len(planes))
    sigmas = planes.thickness_m / (planes.radii_m / 2 * np.sqrt(counts.clip(1)))
    draws = np.random.default_rng(0).standard_normal((len(planes), 2)) * sigmas[:, None]
    tilts = np.einsum("nk,nki->ni", draws, tangents(planes.normals))
    information = np.zeros((TIME * len(poses), TIME * len(poses)))
    for number, factor, own in zip(range(len(poses)), factors[1:], rows[1:], strict=True):
        information[TIME * number :][:TIME, TIME * number :][:, :TIME] = _false(
            factor, own, tilts, values
        )
    return information


def _false(factor: ReturnsOnPlanes, rows: Linearization, tilts: Array, values: Values) -> Array:
    T = values[POSE.of(factor.returns.lidar)]
    own = tilts[factor.planes] @ T[:3, :3].T * rows.jacobians[PLANES].values[:, :1]
    jacobian = np.hstack([cross(factor.returns.beams.points - T[:3, 3], own), own])
    return jacobian.T @ jacobian
