"""Stage one: cut both paths into windows, align their pairs, then solve hand-eye."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.motion import diagnostics
from calib_nodes.methods.motion.hand_eye import HandEye, solve_hand_eye
from calib_nodes.methods.motion.pairs import Pairs, align, motion_pairs
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.motion.time_offset import find_time_offset
from calib_nodes.methods.motion.windows import Windows, cut_windows
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.odometry.tracks import without_repeats
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, LENS, POSE

STAGE = "motion"
MIN_WINDOWS, FEW_WINDOWS = 4, 7
PRIOR_DEG, PRIOR_M, PRIOR_S = 30.0, 1.0, 0.2
# What an odometry gets wrong in every window alike, which no scatter shows: 1σ over the seven axes.
# Ours models no rolling shutter, which against known paths moved its clock by a third of the
# readout, and its lever arm by centimetres.
PATH_BIAS_SIGMAS = np.array([np.radians(0.05)] * 3 + [0.005] * 3 + [0.0005])
VISUAL_BIAS_SIGMAS = np.array([np.radians(0.1)] * 3 + [0.02] * 3 + [0.008])
# Past these residuals of the typical window, the two paths are not of one rigid body.
MAX_TURN_NOISE, MAX_DIRECTION_NOISE = np.radians(1.5), np.radians(12.0)


@dataclass(frozen=True, eq=False)
class Motion:
    result: StageResult
    pairs: Pairs | None = None
    # Which pairs Kabsch kept.
    kept: Array | None = None
    paths: tuple[Array, ...] = ()


def calibrate_motion(
    lidar: Sequence[Trajectory],
    camera: Sequence[Trajectory],
    settings: MotionSettings,
    offset_hint_s: float = 0.0,
    T_initial: Array | None = None,
    through_lens: bool = False,
) -> Motion:
    """`T_initial` settles only the angles that the motion leaves open.

    `through_lens`: the camera's path comes from its images, under the intrinsics as given.
    """
    lidar, camera = [track.smoothed() for track in without_repeats(lidar)], without_repeats(camera)
    if not lidar or not camera:
        return _nothing(diagnostics.NO_CAMERA_PATH if lidar else diagnostics.NO_LIDAR_PATH)
    offset_s = find_time_offset(lidar, camera, offset_hint_s)
    offset_s = offset_hint_s if offset_s is None else offset_s
    windows = cut_windows(lidar, camera, offset_s, settings.window_s)
    if len(windows) < FEW_WINDOWS:
        windows = cut_windows(lidar, camera, offset_s, settings.window_s / 2)
    if len(windows) < MIN_WINDOWS:
        return _nothing(diagnostics.NO_OVERLAP)
    windows = windows.select(_in_motion(windows, offset_s, settings))
    if len(windows) < MIN_WINDOWS:
        return _nothing(diagnostics.NO_MOTION)

    pairs = motion_pairs(windows, offset_s, settings)
    R_default = R_OPTICAL_FORWARD if T_initial is None else T_initial[:3, :3]
    R_kabsch, kept = align(pairs, R_default, settings.trim_share)
    T_start = pose(R_kabsch, (0, 0, 0) if T_initial is None else T_initial[:3, 3])
    prior = Estimate.around(T_start, PRIOR_DEG, PRIOR_M, offset_s, PRIOR_S)
    solved = solve_hand_eye(windows, prior, settings.travel_m)
    if not _is_rigid(solved):
        return Motion(StageResult(STAGE, advice=(diagnostics.NOT_RIGID,)), pairs, kept)
    paths = diagnostics.both_paths(windows, solved)
    result = StageResult(
        STAGE,
        (_with_odometry_bias(solved.factor, through_lens),),
        diagnostics.advise(pairs, solved.estimate, settings),
        evidence=diagnostics.evidence(paths, pairs, kept, solved),
    )
    return Motion(result, pairs, kept, paths)


def _with_odometry_bias(factor: LinearFactor, through_lens: bool) -> LinearFactor:
    sigmas = VISUAL_BIAS_SIGMAS if through_lens else PATH_BIAS_SIGMAS
    factor = factor.with_error(factor.columns((POSE, CLOCK)) * sigmas)
    if not through_lens:
        return factor
    # A wrong centre turns all the rays, and so the frame in which the camera's path is given.
    by_pitch, by_yaw = factor.jacobians[POSE].T[:2]
    by_lens = np.column_stack([0 * by_yaw, 0 * by_yaw, by_yaw, -by_pitch])
    return replace(factor, jacobians={**factor.jacobians, LENS: by_lens})


def _nothing(advice: str) -> Motion:
    return Motion(StageResult(STAGE, advice=(advice,)))


def _in_motion(windows: Windows, offset_s: float, settings: MotionSettings) -> Array:
    motion = windows.lidar_motion(offset_s)
    turns = np.linalg.norm(rotation_vector(motion[:, :3, :3]), axis=1)
    travels = np.linalg.norm(motion[:, :3, 3], axis=1)
    return (turns > np.radians(settings.turn_deg)) | (travels > settings.travel_m)


def _is_rigid(solved: HandEye) -> bool:
    return solved.turn_noise < MAX_TURN_NOISE and solved.direction_noise < MAX_DIRECTION_NOISE
