"""The whole job for lidars on a vehicle with an INS."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from calib_nodes.diagnostic import Diagnostic, from_texts
from calib_nodes.geometry.poses import pose
from calib_nodes.methods.motion.stage import calibrate_motion
from calib_nodes.methods.mounts.path import DriftingPath
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.methods.mounts.stage import Mounting, calibrate_mounts
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.tracks import TrackLog
from calib_nodes.pipeline.mounts import mount_outcome, mount_prior
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.ins import InsPath
from calib_nodes.recordings.recording import Recording
from calib_nodes.results.clouds import write_las
from calib_nodes.results.guess_file import guess_notes
from calib_nodes.results.matching import match_rows
from calib_nodes.rig.keys import POSE
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.solver.solve import solve

VEHICLE = Mounting(
    "boresight",
    "the trajectory",
    (0, 1, 2, 3, 4, 5),
    True,
    Diagnostic(
        "boresight_more_surfaces",
        "Drive past walls and poles in both directions, with turns. Level ground cannot show the "
        "vertical lever arm: add a slope or a kerb, or measure it and give it in --initial.",
    ),
)
# If the INS path drifts this far, surfaces constrain the mount poorly. Hand-eye calibration, which
# uses only the path's short steps, is then added.
POOR_PATH_M = 0.08
POOR_PATH = Diagnostic(
    "poor_path",
    "The trajectory wanders by {:.0f} cm against the scans, which limits this result: "
    "use an RTK or post-processed one.",
)
NO_GUESS = Diagnostic(
    "boresight_needs_guess", "{}: its own motion gave no first guess: give --initial."
)


def calibrate_boresight(
    recording: Recording, ins: InsPath, initial: Calibration | None, settings: Settings
) -> Outcome:
    rows = match_rows(initial, recording.lidars, "source") if initial else {}
    priors = {
        name: mount_prior(row.T_target_source, row.time_offset_s or 0.0, settings)
        for name, row in rows.items()
    }
    unknown = [lidar for lidar in recording.lidars if lidar not in rows]
    motions = _hand_eye(recording, unknown, ins, settings)
    for lidar, motion in motions.items():
        if motion.estimate is None:
            reasons = (NO_GUESS.filled(lidar).about(lidar), *motion.advice)
            return Outcome(Calibration.of("failed", reasons))
        # Start the lever arm at zero along any axis that the motion does not determine.
        start = solve("", "", [motion], replace(settings.solver, limit_m=0.2)).transform
        T = motion.estimate.T_target_source if start is None else start.T_target_source
        priors[lidar] = mount_prior(T, motion.estimate.time_offset_s, settings)
    mounted = calibrate_mounts(
        recording, Platform.along(ins.tracks), priors, VEHICLE, settings.mounts
    )
    stages = {lidar: [result] for lidar, result in mounted.results.items()}
    path = (mounted.adjusted.state if mounted.adjusted else mounted.start).path
    if (wander_m := np.linalg.norm(path.positions.std(axis=0))) > POOR_PATH_M:
        motions |= _hand_eye(recording, list(rows), ins, settings)
        warning = POOR_PATH.filled(100 * wander_m)
        for lidar, motion in motions.items():
            stages[lidar] = [
                StageResult(motion.stage, motion.factors, warnings=(warning,)),
                _with_rigid_drift(mounted.results[lidar], path),
            ]
    solutions = [
        solve(
            ins.frame,
            lidar,
            found,
            settings.solver,
            rows[lidar].T_target_source if lidar in rows else None,
            is_camera=False,
        )
        for lidar, found in stages.items()
    ]
    notes = (*from_texts(ins.notes), *guess_notes(initial))
    return mount_outcome(
        recording, solutions, mounted, "cloud.las", partial(write_las, ins.origin), settings, notes
    )


def _with_rigid_drift(result: StageResult, path: DriftingPath) -> StageResult:
    """Add the uncertainty of a rigid rotation and shift of the whole path.

    A poor path may have such an error, and it cannot be told from an error in the mount.
    """
    x, y, z = path.positions.std(axis=0)
    places = path.platform.path.T_world_sensor[:, :3, 3]
    level, reach_m = np.hypot(x, y), max(float(np.linalg.norm(places.std(axis=0))), 1.0)
    sigmas = np.array([z / reach_m, z / reach_m, level / reach_m, level, level, z])
    factors = tuple(each.with_error(each.jacobians[POSE] * sigmas) for each in result.factors)
    return replace(result, factors=factors)


def _hand_eye(
    recording: Recording, lidars: Sequence[str], ins: InsPath, settings: Settings
) -> dict[str, StageResult]:
    odometries = {lidar: (LidarOdometry(settings.odometry), TrackLog()) for lidar in lidars}
    for scan in recording.frames() if lidars else ():
        if isinstance(scan, Scan) and scan.frame in odometries:
            odometry, log = odometries[scan.frame]
            log.extend(odometry.add(scan))
    result = {}
    for lidar, (odometry, log) in odometries.items():
        log.extend(odometry.finish())
        result[lidar] = calibrate_motion(
            log.tracks(), ins.tracks, settings.motion, 0.0, pose(np.eye(3))
        ).result
    return result
