"""Whole jobs for a lidar on a rotor, and for lidars on a vehicle with an INS."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import pose
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.motion.stage import calibrate_motion
from calib_nodes.mounts import account
from calib_nodes.mounts.carrier import Carrier
from calib_nodes.mounts.rotor_guess import guess_rotor_mount
from calib_nodes.mounts.stage import (
    PINNED_SIGMA,
    Mounted,
    Mounting,
    calibrate_mounts,
    placed_scans,
    position_drift_m,
)
from calib_nodes.observations.estimate import Estimate
from calib_nodes.observations.findings import Findings
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.tracks import TrackLog
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.ins import InsPath
from calib_nodes.recordings.recording import Recording
from calib_nodes.recordings.rotor import swept_rad
from calib_nodes.results.clouds import Scans, write_las, write_pcd
from calib_nodes.results.matching import match_rows
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.solver.solve import Solution, solve
from calib_nodes.solver.verdict import judge

ROTOR = Mounting(
    "spin",
    "the rotor's angle",
    (2,),
    False,
    "Record in a room with floor, ceiling and walls in view.",
)
VEHICLE = Mounting(
    "boresight",
    "the trajectory",
    (0, 1, 2, 3, 4, 5),
    True,
    "Drive past walls and poles in both directions, with turns. Level ground cannot show the "
    "vertical lever arm: add a slope or a kerb, or measure it and give it in --initial.",
)
ROTOR_FRAME = "rotor"
# The first and last scans' own lengths are not counted.
FULL_TURN_RAD = 2 * np.pi * 0.97
PRIOR_S = 0.02
# A path that wanders this far says little through surfaces, and more through its short steps.
POOR_PATH_M = 0.08
POOR_PATH = (
    "The trajectory wanders by {:.0f} cm against the scans, which limits this result: "
    "use an RTK or post-processed one."
)


def calibrate_spin(
    recording: Recording,
    rotor: Sequence[Trajectory],
    span_ns: tuple[int, int],
    initial: Calibration | None,
    settings: Settings,
) -> Outcome:
    """`span_ns` is the first and the last scan's stamp."""
    (lidar,), carrier = recording.lidars, Carrier.along(rotor)
    rows = match_rows(initial, [lidar], "source") if initial else {}
    offset_s = rows[lidar].time_offset_s or 0.0 if rows else 0.0
    swept = swept_rad(rotor, *(stamp_ns - round(offset_s * 1e9) for stamp_ns in span_ns))
    if swept < FULL_TURN_RAD:
        raise InputError(
            f"the rotor turns only {np.degrees(swept):.0f}° while the lidar scans: "
            "record at least a full turn, with the angle on the lidar's clock"
        )
    T_initial = (
        rows[lidar].T_target_source
        if rows
        else guess_rotor_mount(recording, carrier, settings.mounts)
    )
    prior = _prior(T_initial, offset_s, settings)
    # Turning or sliding the mount along the axis changes nothing, so those two are pinned.
    prior.covariance[[2, 5], [2, 5]] = PINNED_SIGMA**2
    priors = {lidar: prior}
    mounted = calibrate_mounts(recording, carrier, priors, ROTOR, settings.mounts)
    frame = rows[lidar].target if rows and rows[lidar].target != "camera" else ROTOR_FRAME
    solution = solve(
        frame, lidar, [mounted.findings[lidar]], settings.solver, T_initial, ("rz", "tz")
    )
    return _outcome(recording, [solution], mounted, "cloud.pcd", write_pcd, settings)


def calibrate_boresight(
    recording: Recording, ins: InsPath, initial: Calibration | None, settings: Settings
) -> Outcome:
    rows = match_rows(initial, recording.lidars, "source") if initial else {}
    priors = {
        name: _prior(row.T_target_source, row.time_offset_s or 0.0, settings)
        for name, row in rows.items()
    }
    unknown = [lidar for lidar in recording.lidars if lidar not in rows]
    motions = _hand_eye(recording, unknown, ins, settings)
    for lidar, motion in motions.items():
        if motion.estimate is None:
            reasons = (
                f"{lidar}: its own motion gave no first guess: give --initial.",
                *motion.advice,
            )
            return Outcome(Calibration("failed", reasons))
        # The lever arm starts from nothing wherever the motion does not show it.
        start = solve("", "", [motion], replace(settings.solver, limit_m=0.2)).transform
        T = motion.estimate.T_target_source if start is None else start.T_target_source
        priors[lidar] = _prior(T, motion.estimate.time_offset_s, settings)
    mounted = calibrate_mounts(
        recording, Carrier.along(ins.tracks), priors, VEHICLE, settings.mounts
    )
    stages = {lidar: [findings] for lidar, findings in mounted.findings.items()}
    wander_m = np.linalg.norm(position_drift_m(mounted.adjusted.rig)) if mounted.adjusted else 0.0
    if wander_m > POOR_PATH_M:
        motions |= _hand_eye(recording, list(rows), ins, settings)
        for lidar, motion in motions.items():
            warning = POOR_PATH.format(100 * wander_m)
            stages[lidar].insert(
                0, Findings(motion.stage, motion.estimate, motion.observations, warnings=(warning,))
            )
    solutions = [
        solve(
            ins.frame,
            lidar,
            found,
            settings.solver,
            rows[lidar].T_target_source if lidar in rows else None,
        )
        for lidar, found in stages.items()
    ]
    return _outcome(
        recording, solutions, mounted, "cloud.las", partial(write_las, ins.origin), settings
    )


def _prior(T: Array, time_offset_s: float, settings: Settings) -> Estimate:
    return Estimate.around(
        T, settings.solver.prior_deg, settings.solver.prior_m, time_offset_s, PRIOR_S
    )


def _hand_eye(
    recording: Recording, lidars: Sequence[str], ins: InsPath, settings: Settings
) -> dict[str, Findings]:
    odometries = {lidar: (LidarOdometry(settings.odometry), TrackLog()) for lidar in lidars}
    for scan in recording.frames() if lidars else ():
        if isinstance(scan, Scan) and scan.frame in odometries:
            odometry, log = odometries[scan.frame]
            log.extend(odometry.add(scan))
    findings = {}
    for lidar, (odometry, log) in odometries.items():
        log.extend(odometry.finish())
        findings[lidar] = calibrate_motion(
            log.tracks(), ins.tracks, settings.motion, 0.0, pose(np.eye(3))
        ).findings
    return findings


def _outcome(
    recording: Recording,
    solutions: Sequence[Solution],
    mounted: Mounted,
    cloud_name: str,
    write: Callable[[Scans, BinaryIO], None],
    settings: Settings,
) -> Outcome:
    """The cloud follows the path as given and the mounts as reported, which anyone can repeat."""
    calibration = replace(judge(solutions, recording.notes), tf_tree=tuple(recording.tf_tree))
    if mounted.adjusted is None:
        return Outcome(calibration)
    mounts = tuple(
        replace(
            mount,
            T_target_source=row.T_target_source,
            time_offset_s=row.time_offset_s or mount.time_offset_s,
        )
        for mount, row in zip(mounted.adjusted.rig.mounts, calibration.transforms, strict=True)
    )
    rig = replace(mounted.adjusted.rig.without_drift(), mounts=mounts)
    share = settings.mounts.cloud_points / mounted.sample.point_count

    def write_cloud(file: BinaryIO) -> None:
        write(placed_scans(recording, rig, share, settings.mounts.min_range_m), file)

    evidence = account.evidence(
        mounted.start, rig, mounted.adjusted.contacts, mounted.sample.returns
    )
    return Outcome(calibration, evidence, {cloud_name: write_cloud})
