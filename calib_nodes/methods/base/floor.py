"""The lidar's height, roll and pitch in the base's frame, from the floor in its scans."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor, dense
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Noise, Values
from calib_nodes.features.cloud_edges import Face
from calib_nodes.features.floor import find_floor
from calib_nodes.features.range_factor import MOVING_AIM_RAD, hits, range_factor
from calib_nodes.geometry.poses import (
    lengths,
    perturbation_jacobian,
    pose,
    shortest_turn,
    transform,
    unit,
)
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.odometry.deskew import deskew
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M, Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import ELEVATION, LIDAR_KEYS, POSE
from calib_nodes.rig.lidar_model import ELEVATION_PRIOR, Beams
from calib_nodes.sensors.frames import Scan

STAGE = "floor"
MAX_SCANS, TRIED_SCANS, BLOCKS = 40, 5, 8
# The floor must be found in this fraction of the scans, at a height within `SAME_M` of the median.
MIN_SHARE, SAME_M = 0.3, 0.1
# 1σ of the base's rocking and the floor's unevenness between scans: about x and y, and along z.
SCAN_SIGMAS, FLOOR_NOISE = np.array([*np.radians([0.15, 0.15]), 0.003]), Noise("floor", 3.0)
PLANE_AXES = [0, 1, 5]
NO_FLOOR = Diagnostic(
    "no_floor",
    "The lidar sees no floor, which shows the height, roll and pitch: drive where more of it is "
    "clear, or measure them and give --initial.",
)
MAY_BE_CEILING = Diagnostic(
    "may_be_ceiling",
    "The plane above the lidar is nearer than the one below it, so the fit may be upside down: "
    "check that the odometry counts a left turn as positive, and give --initial or --urdf.",
)


def calibrate_floor(
    scans: Sequence[Scan], tracks: Sequence[Trajectory], guess: Estimate, base_height_m: float
) -> StageResult:
    """`guess` is of T_base_lidar. It must say which way is down, to some tens of degrees."""
    chosen = scans[:: -(-len(scans) // MAX_SCANS) or 1]
    floors = _planes(chosen, tracks, -guess.T_target_source[2, :3])
    if not floors:
        return StageResult(STAGE, advice=(NO_FLOOR,))
    plane = np.median([floor.plane for floor in floors], axis=0)
    R, t = guess.T_target_source[:3, :3], guess.T_target_source[:3, 3]
    levelled = shortest_turn(R @ unit(-plane), np.eye(3)[2]) @ R
    about = {POSE: pose(levelled, [*t[:2], 1 / lengths(plane) - base_height_m])}
    factors = [_factor(floor.beams, about, base_height_m) for floor in floors]
    belief = Belief(Estimate.around(about[POSE], LOOSE_DEG, LOOSE_M))
    solution = belief.problem(factors, {ELEVATION: ELEVATION_PRIOR}).solve(about)
    keys = (POSE, *LIDAR_KEYS)
    stretches = np.array_split(np.arange(len(factors)), min(BLOCKS, len(factors)))
    blocks = [
        solution.marginalize([factors[k] for k in each], (*keys, ELEVATION)) for each in stretches
    ]
    return StageResult(STAGE, (jackknife(blocks, solution.priors, (POSE,), keys)[0],))


def is_nearer_overhead(scans: Sequence[Scan], tracks: Sequence[Trajectory], T: Array) -> bool:
    some = scans[:: len(scans) // TRIED_SCANS or 1]
    below, above = (
        np.median(
            [1 / lengths(face.plane) for face in _planes(some, tracks, way * T[2, :3])] or np.inf
        )
        for way in (-1, 1)
    )
    return bool(above < below)


def _planes(scans: Sequence[Scan], tracks: Sequence[Trajectory], down: Array) -> list[Face]:
    """Each scan's floor, if it lies at the median height. Empty if too few scans have one."""
    found: list[Face] = []
    for scan in scans:
        if track := covering(tracks, np.array(scan.middle_ns)):
            scan = replace(scan, points=deskew(scan, track, scan.middle_ns))
        found += filter(None, [find_floor(Beams.of(scan), down)])
    heights_m = np.array([1 / lengths(face.plane) for face in found])
    usual_m = np.median(heights_m) if found else 0.0
    found = [face for face, m in zip(found, heights_m, strict=True) if abs(m - usual_m) < SAME_M]
    return found if len(found) >= MIN_SHARE * len(scans) else []


def _factor(beams: Beams, about: Values, base_height_m: float) -> LinearFactor:
    """A factor on one scan's floor tilt and height. Flatness is not used, as a road is cambered."""
    T = about[POSE]
    normals = np.broadcast_to(T[2, :3], beams.points.shape)
    heights_m = transform(T, beams.points)[:, 2] + base_height_m
    met = replace(beams, points=hits(beams.points, normals, heights_m))
    others = {
        POSE: perturbation_jacobian(T, met.points)[:, 2],
        ELEVATION: met.elevation_jacobian(normals),
    }
    rows = range_factor(beams, normals, heights_m, MOVING_AIM_RAD, others)
    fit = np.linalg.pinv(rows.jacobians[POSE][:, PLANE_AXES])
    fit = np.linalg.solve(np.linalg.cholesky(fit @ fit.T + np.diag(SCAN_SIGMAS**2)), fit)
    jacobians = {key: fit @ dense(J) for key, J in rows.jacobians.items()}
    return LinearFactor(about, fit @ rows.residuals, jacobians, FLOOR_NOISE, robust_block=3)
