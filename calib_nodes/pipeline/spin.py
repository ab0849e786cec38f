"""The whole job for a lidar on a rotor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.errors import InputError
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.methods.mounts.rotor_guess import guess_rotor_mount
from calib_nodes.methods.mounts.stage import Mounting, calibrate_mounts
from calib_nodes.pipeline.mounts import mount_outcome, mount_prior
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.recording import Recording
from calib_nodes.recordings.rotor import swept_rad
from calib_nodes.results.clouds import write_pcd
from calib_nodes.results.matching import match_rows
from calib_nodes.rig.keys import POSE
from calib_nodes.solver.calibration import Calibration, Outcome
from calib_nodes.solver.solve import solve

ROTOR = Mounting(
    "spin",
    "the rotor's angle",
    (2,),
    False,
    Diagnostic("spin_more_surfaces", "Record in a room with floor, ceiling and walls in view."),
)
ROTOR_FRAME = "rotor"
PINNED_SIGMA = 1e-4
# Slightly under 2π, because the first and last scans' own durations are not counted.
FULL_TURN_RAD = 2 * np.pi * 0.97


def calibrate_spin(
    recording: Recording,
    rotor: Sequence[Trajectory],
    span_ns: tuple[int, int],
    initial: Calibration | None,
    settings: Settings,
) -> Outcome:
    """`span_ns` is the first and the last scan's stamp."""
    (lidar,), platform = recording.lidars, Platform.along(rotor)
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
        else guess_rotor_mount(recording, platform, settings.mounts)
    )
    prior = mount_prior(T_initial, offset_s, settings)
    # Rotation about the rotor's axis and translation along it are unobservable, so both are fixed.
    prior.covariance[[2, 5], [2, 5]] = PINNED_SIGMA**2
    priors = {lidar: prior}
    mounted = calibrate_mounts(recording, platform, priors, ROTOR, settings.mounts)
    frame = rows[lidar].target if rows and rows[lidar].target != "camera" else ROTOR_FRAME
    result = mounted.results[lidar]
    if result.factors:
        pin = LinearFactor({POSE: T_initial}, np.zeros(2), {POSE: np.eye(6)[[2, 5]] / PINNED_SIGMA})
        result = replace(result, factors=(*result.factors, pin))
    solution = solve(
        frame, lidar, [result], settings.solver, T_initial, ("rz", "tz"), is_camera=False
    )
    return mount_outcome(recording, [solution], mounted, "cloud.pcd", write_pcd, settings)
