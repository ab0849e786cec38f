"""The links that place a rig's lidars: each against another, and the main one against the base."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.features.keyframes import Keyframes
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.base import wheels
from calib_nodes.methods.base.floor import MAY_BE_CEILING, calibrate_floor, is_nearer_overhead
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.lidars.stage import calibrate_lidars
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.motion.stage import Motion, calibrate_motion
from calib_nodes.methods.scene.ranges import RangeCalibration
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.guess import INITIAL_M
from calib_nodes.pipeline.odometry_pass import SensorPath
from calib_nodes.pipeline.rig_job import RigGuesses
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Scan
from calib_nodes.solver.joint import Link
from calib_nodes.solver.solve import joint_belief

# With no guess, a lidar may be rolled any way about a straight road.
ANY_WAY_DEG = 90.0
OPEN_RAD = np.radians(10.0)
NO_GUESS = Diagnostic(
    "lidar_needs_guess",
    "Its motion gave no first estimate against {}: drive with straights and turns, "
    "or give a rough --initial.",
)
NO_WHEELS = Diagnostic(
    "no_wheels",
    "Only wheel odometry shows x, y and yaw in {}, so those are as --initial has them: "
    "record a nav_msgs/Odometry topic, or odom on /tf.",
)


@dataclass(eq=False)
class LidarData:
    name: str
    path: SensorPath = field(default_factory=lambda: SensorPath([]))
    keyframes: Keyframes = field(default_factory=Keyframes)
    ranges: RangeCalibration = field(default_factory=RangeCalibration)
    latest: Scan | None = None


def lidar_motion(
    target: LidarData,
    source: LidarData,
    guesses: RigGuesses,
    settings: MotionSettings,
    hint_s: float,
) -> Motion:
    def solved(T: Array | None) -> Motion:
        T = np.eye(4) if T is None else T
        return calibrate_motion(source.path.tracks, target.path.tracks, settings, hint_s, T)

    names = target.name, source.name
    motion = solved(guesses.T(*names))
    if guesses.T(*names) is not None and guesses.T(*names, [motion.result]) is None:
        motion = solved(None)
    # The stage's other sentences, and its plots, speak of a camera.
    found = motion.result
    advice = [each for each in found.advice if found.estimate or has([each], MIRRORED)]
    return replace(
        motion, result=replace(found, advice=(*advice, *source.path.advice), evidence=Evidence())
    )


def lidar_link(
    target: LidarData, source: LidarData, motion: StageResult, guesses: RigGuesses
) -> Link:
    T = guesses.T(target.name, source.name, [motion])
    sigmas = (ANY_WAY_DEG, LOOSE_M) if T is None else (LOOSE_DEG, INITIAL_M)
    if (belief := joint_belief([motion], T, *sigmas)) is not None:
        guess = belief.estimate
    elif T is not None and not has(motion.advice, MIRRORED):
        guess = Estimate.around(T, *sigmas)
    else:
        advice = motion.advice or (NO_GUESS.filled(target.name).about(source.name),)
        return Link(target.name, source.name, [replace(motion, advice=advice)])
    scans, tracks = (
        (target.keyframes.scans, source.keyframes.scans),
        (target.path.tracks, source.path.tracks),
    )
    return Link(target.name, source.name, [motion, calibrate_lidars(*scans, guess, *tracks)], T)


def base_link(
    base: str, lidar: LidarData, by_wheels: StageResult | None, guesses: RigGuesses
) -> Link:
    """`by_wheels` is None where there is no odometry."""
    stages = [by_wheels or StageResult(wheels.STAGE, advice=(NO_WHEELS.filled(base),))]
    T, own = guesses.T(base, lidar.name, stages), stages[0].estimate
    guess = own or (None if T is None else Estimate.around(T, LOOSE_DEG, LOOSE_M))
    if guess is not None:
        scans, tracks = lidar.keyframes.scans, lidar.path.tracks
        height_m, notes = guesses.base_height(base)
        # A reversed odometry turns the lidar over, and a straight drive cannot tell if it is.
        in_doubt = guess.T_target_source[2, 2] < 0 or guess.sigmas[:2].max() > OPEN_RAD
        if T is None and in_doubt and is_nearer_overhead(scans, tracks, guess.T_target_source):
            stages = [StageResult(wheels.STAGE, advice=(MAY_BE_CEILING,))]
        else:
            floor = calibrate_floor(scans, tracks, guess, height_m)
            stages.append(replace(floor, warnings=notes * bool(floor.factors)))
    return Link(base, lidar.name, stages, T, kind="base")


def wheels_stage(
    base: str,
    tracks: Sequence[Trajectory],
    lidar: LidarData,
    guesses: RigGuesses,
    settings: MotionSettings,
) -> wheels.Wheels:
    """Solved again without the robot's TF if that proves to be wrong."""
    T = guesses.T(base, lidar.name)
    found = wheels.calibrate_wheels(lidar.path.tracks, tracks, settings, T)
    if T is not None and guesses.T(base, lidar.name, [found.result]) is None:
        return wheels.calibrate_wheels(lidar.path.tracks, tracks, settings)
    return found
