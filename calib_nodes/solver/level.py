"""Says what a level drive leaves open of a 2D lidar, and gives those axes their described values.

The stages measure a frame at the lidar whose z is the turning axis. That keeps a camera's tilt in
the robot's base, which they do show, apart from the lidar's own, which they do not.
"""

from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.scanners import LEVEL_RAD
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, without
from calib_nodes.geometry.poses import invert, pose, shortest_turn
from calib_nodes.rig.estimate import Estimate
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import SHORTFALL, Solution, claimed_row, shortfall

# 1σ of a mounting that is meant to be level.
TILT_SIGMA_RAD = np.radians(2.0)
LEVEL_SCANNER = Diagnostic(
    "scanner_is_level",
    "A 2D lidar's roll, pitch and height cannot be measured against vertical walls, so they keep "
    "the values of --initial, --urdf or the robot's TF: measure them by hand, or with a board.",
)


def with_open_tilt(level: Estimate, T_described: Array | None = None) -> Estimate:
    """Both are of T_any_scanner. A description that is far from level is not kept."""
    R, t = level.T_target_source[:3, :3], level.T_target_source[:3, 3]
    covariance, up = level.covariance.copy(), R[:, 2]
    covariance[:3, :3] += TILT_SIGMA_RAD**2 * (np.eye(3) - np.outer(up, up))
    if T_described is not None and up @ T_described[:3, 2] > np.cos(LEVEL_RAD):
        R = R @ shortest_turn(up @ T_described[:3, :3], np.eye(3)[2])
    return Estimate(pose(R, t), level.time_offset_s, covariance)


def in_tilted_frame(level: Estimate, T_described: Array | None) -> Estimate:
    """Of T_scanner_any, from T_any_scanner. An unknown tilt turns an unknown height sideways."""
    found = with_open_tilt(level, T_described).inverted()
    sideways = np.diag([0, 0, 0, 1, 1, 0, 0]) * (TILT_SIGMA_RAD * found.sigmas[5]) ** 2
    return replace(found, covariance=found.covariance + sideways)


def opened(level: Solution, scanner: str, settings: SolverSettings) -> Solution:
    """`scanner` is the pair's source, or else its target. With none, nothing changes."""
    if not scanner or level.transform is None or level.reported is None:
        return level
    T = level.transform.T_initial

    def tilted(estimate: Estimate, T: Array | None = None) -> Estimate:
        if scanner == level.source:
            return with_open_tilt(estimate, T)
        return with_open_tilt(estimate.inverted(), T if T is None else invert(T)).inverted()

    reported, said = tilted(level.reported, T), LEVEL_SCANNER.about(scanner)
    row = claimed_row(level.transform, reported, settings, ())
    undetermined = shortfall(row, settings, level.is_camera)
    return replace(
        level,
        verdict="partial",
        reasons=(undetermined, said, *without(level.reasons, SHORTFALL)),
        transform=row,
        reported=reported,
        estimate=level.estimate and tilted(level.estimate),
        overlay=level.overlay and tilted(level.overlay),
        refined=level.refined and opened(level.refined, scanner, settings),
        advice=(*level.advice, said),
    )
