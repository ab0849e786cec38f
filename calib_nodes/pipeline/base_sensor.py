"""The robot's base against the main lidar, by the wheels and the floor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_nodes.adjustment.scanners import TILTED_RAD
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.base import wheels
from calib_nodes.methods.base.floor import MAY_BE_CEILING, calibrate_floor, is_nearer_overhead
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.measured import Measured
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.joint import Sensor

OPEN_RAD = np.radians(10.0)
NO_WHEELS = Diagnostic(
    "no_wheels",
    "Only wheel odometry shows x, y and yaw in {}, so those are as --initial has them: "
    "record a nav_msgs/Odometry topic, or odom on /tf.",
)
TILTED = Diagnostic(
    "scanner_is_tilted",
    "The 2D lidar is described as tilted, but with no 3D lidar only a level one can track the "
    "robot's motion: correct the description, or record a 3D lidar with it.",
)


def measure_base(
    measured: Measured,
    odometry: WheelPath | None,
    scans: Sequence[Scan],
    tracks: Sequence[Trajectory],
    guesses: RigGuesses,
    settings: Settings,
) -> Measured:
    """Adds the base, if there is one, as the first sensor. `scans` and `tracks` are the body's."""
    base, body = odometry.frame if odometry else guesses.target, measured.body
    if base is None or base in (body, *(sensor.name for sensor in measured.sensors)):
        return measured
    level = body if any(scan.is_planar for scan in scans[:1]) else ""
    by_wheels, errors = (
        StageResult(wheels.STAGE, advice=(NO_WHEELS.filled(base),)),
        dict[str, float](),
    )
    if odometry is not None:
        by_wheels, errors = _on_wheels(
            odometry, body, tracks, guesses, settings.motion, bool(level)
        )
    stages = [by_wheels]
    T, (height_m, notes) = guesses.T(base, body, stages), guesses.base_height(base)
    if level:
        # A 2D lidar does not see the floor.
        stages, T = _of_a_scanner(by_wheels, T, guesses.T(base, body))
    elif guess := by_wheels.estimate or (
        None if T is None else Estimate.around(T, LOOSE_DEG, LOOSE_M)
    ):
        # An odometry with the wrong sign of rotation fits an upside-down lidar. A straight drive
        # does not show which way up the lidar is at all.
        is_ambiguous = guess.T_target_source[2, 2] < 0 or guess.sigmas[:2].max() > OPEN_RAD
        if T is None and is_ambiguous and is_nearer_overhead(scans, tracks, guess.T_target_source):
            stages = [StageResult(wheels.STAGE, advice=(MAY_BE_CEILING,))]
        else:
            floor = calibrate_floor(scans, tracks, guess, height_m)
            stages.append(replace(floor, warnings=notes * bool(floor.factors)))
    sensors = [Sensor(base, "base", stages, T, level=level), *measured.sensors]
    return replace(measured, sensors=sensors, wheels=errors, base_height_m=height_m)


def _of_a_scanner(
    by_wheels: StageResult, T: Array | None, T_stated: Array | None
) -> tuple[list[StageResult], Array | None]:
    """The stages and the guess to use for a 2D lidar.

    `T` is the stated pose, or None if the wheels refuted it.
    """
    if T_stated is not None and abs(T_stated[2, 2]) < np.cos(TILTED_RAD):
        return [StageResult(wheels.STAGE, advice=(TILTED,))], T_stated
    if T is None and by_wheels.estimate and by_wheels.estimate.sigmas[:2].max() > OPEN_RAD:
        # Only a turn shows which way up the lidar is.
        return [StageResult(wheels.STAGE, advice=by_wheels.advice)], None
    return [by_wheels], T


def _on_wheels(
    odometry: WheelPath,
    body: str,
    tracks: Sequence[Trajectory],
    guesses: RigGuesses,
    settings: MotionSettings,
    with_sideslip: bool,
) -> wheels.Wheels:
    """The wheels' stage. It is solved again without the robot's TF if its result refutes that."""
    T = guesses.T(odometry.frame, body)
    found = wheels.calibrate_wheels(tracks, odometry.tracks, settings, T, with_sideslip)
    if T is not None and guesses.T(odometry.frame, body, [found.result]) is None:
        return wheels.calibrate_wheels(tracks, odometry.tracks, settings, None, with_sideslip)
    return found
