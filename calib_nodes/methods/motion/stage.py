"""Stage one: cut both paths into windows, align their pairs, then solve hand-eye."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, lengths, pose, rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.motion import diagnostics
from calib_nodes.methods.motion.hand_eye import HandEye, solve_hand_eye
from calib_nodes.methods.motion.pairs import Pairs, align, fits_better_mirrored, motion_pairs
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.motion.time_offset import find_time_offset
from calib_nodes.methods.motion.windows import Windows, cut_windows
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.odometry.advice import CAMERA_IN_PIECES, NO_CAMERA_PATH, NO_LIDAR_PATH, NO_OVERLAP
from calib_nodes.odometry.tracks import without_repeats
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import CLOCK, LENS, POSE

STAGE = "motion"
MIN_WINDOWS, FEW_WINDOWS = 4, 7
# These priors are so wide that they affect only the axes that the motion leaves unobservable.
PRIOR_DEG, PRIOR_M, PRIOR_S = 30.0, 1.0, 0.2
# The σ of an odometry's bias on the six pose axes and the time offset. A bias is the same in every
# window, so the residuals cannot reveal it. Our visual odometry ignores the rolling shutter, which
# biases the time offset by a third of the readout time and the lever arm by centimetres.
PATH_BIAS_SIGMAS = np.array([np.radians(0.05)] * 3 + [0.005] * 3 + [0.0005])
VISUAL_BIAS_SIGMAS = np.array([np.radians(0.1)] * 3 + [0.02] * 3 + [0.008])
# Two paths count as one rigid body if the residual is below this fraction of their motion.
UNEXPLAINED_SHARE = 1 / 3
# The typical angle between two unrelated directions.
CHANCE_DIRECTION_RAD = np.pi / 2
# Paths that overlap for this long give enough windows, unless tracking was often lost.
LONG_ENOUGH_NS = 4e9


@dataclass(frozen=True, eq=False)
class Motion:
    result: StageResult
    pairs: Pairs | None = None
    # The mask of the pairs that Kabsch kept as inliers.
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
    """`T_initial` decides only the axes that the motion leaves unobservable.

    `through_lens` says that the camera's path was computed from its images with the given
    intrinsics.
    """
    lidar, camera = [track.smoothed() for track in without_repeats(lidar)], without_repeats(camera)
    if not lidar or not camera:
        return _nothing(NO_CAMERA_PATH if lidar else NO_LIDAR_PATH)
    offset_s = find_time_offset(lidar, camera, offset_hint_s)
    offset_s = offset_hint_s if offset_s is None else offset_s
    windows = cut_windows(lidar, camera, offset_s, settings.window_s)
    if len(windows) < FEW_WINDOWS:
        windows = cut_windows(lidar, camera, offset_s, settings.window_s / 2)
    if len(windows) < MIN_WINDOWS:
        return _nothing(_why_no_windows(lidar, camera, offset_s))
    if _only_the_camera_turns(windows, offset_s, settings):
        return _nothing(diagnostics.FIXED_FRAME)
    windows = windows.select(in_motion(windows, offset_s, settings))
    if len(windows) < MIN_WINDOWS:
        return _nothing(diagnostics.NO_MOTION)

    pairs = motion_pairs(windows, offset_s, settings)
    R_default = R_OPTICAL_FORWARD if T_initial is None else T_initial[:3, :3]
    R_kabsch, kept = align(pairs, R_default, settings.trim_share)
    if fits_better_mirrored(pairs, R_kabsch, settings.trim_share):
        return _nothing(MIRRORED)
    T_start = pose(R_kabsch, (0, 0, 0) if T_initial is None else T_initial[:3, 3])
    prior = Estimate.around(T_start, PRIOR_DEG, PRIOR_M, offset_s, PRIOR_S)
    solved = solve_hand_eye(windows, prior, settings.travel_m)
    if (
        through_lens
        and len(windows) >= 4 * FEW_WINDOWS
        and not _is_rigid(solved, windows, settings)
    ):
        # A person who fills the view can corrupt the camera's odometry in many windows.
        windows = windows.select(_half_that_turns_alike(windows, offset_s))
        solved = solve_hand_eye(windows, prior, settings.travel_m)
    if not _is_rigid(solved, windows, settings):
        return Motion(StageResult(STAGE, advice=(diagnostics.NOT_RIGID,)), pairs, kept)
    paths = diagnostics.both_paths(windows, solved)
    result = StageResult(
        STAGE,
        (_with_odometry_bias(solved, windows, through_lens),),
        diagnostics.advise(pairs, solved.estimate, settings),
        evidence=diagnostics.evidence(paths, pairs, kept, solved),
    )
    return Motion(result, pairs, kept, paths)


def _with_odometry_bias(solved: HandEye, windows: Windows, through_lens: bool) -> LinearFactor:
    sigmas = (VISUAL_BIAS_SIGMAS if through_lens else PATH_BIAS_SIGMAS).copy()
    # A direction bias θ repeats in every bend, and looks like a lever arm of θ times the radius.
    turns, travels_m = _turns_and_travels(windows.lidar_motion(solved.estimate.time_offset_s))
    radius_m = turns @ travels_m / max(turns @ turns, 1e-9)
    sigmas[3:TIME] = np.hypot(sigmas[3:TIME], min(solved.level_noise * radius_m, PRIOR_M))
    factor = solved.factor.with_error(solved.factor.columns((POSE, CLOCK)) * sigmas)
    if not through_lens:
        return factor
    # An error in the principal point rotates all rays, and so the frame of the camera's path.
    by_pitch, by_yaw = factor.jacobians[POSE].T[:2]
    by_lens = np.column_stack([0 * by_yaw, 0 * by_yaw, by_yaw, -by_pitch])
    return replace(factor, jacobians={**factor.jacobians, LENS: by_lens})


def _nothing(advice: Diagnostic) -> Motion:
    return Motion(StageResult(STAGE, advice=(advice,)))


def _turns_and_travels(motions: Array) -> tuple[Array, Array]:
    return lengths(rotation_vector(motions[:, :3, :3])), lengths(motions[:, :3, 3])


def in_motion(windows: Windows, offset_s: float, settings: MotionSettings) -> Array:
    turns, travels_m = _turns_and_travels(windows.lidar_motion(offset_s))
    return (turns > np.radians(settings.turn_deg)) | (travels_m > settings.travel_m)


def _half_that_turns_alike(windows: Windows, offset_s: float) -> Array:
    """The half of the windows in which the two sensors' rotation angles agree best.

    Angles do not depend on the extrinsics, so the axes and directions remain an unbiased test.
    """
    lidar, camera = (
        _turns_and_travels(motions)[0]
        for motions in (windows.lidar_motion(offset_s), windows.camera_motion)
    )
    return np.abs(lidar - camera) <= np.median(np.abs(lidar - camera))


def _only_the_camera_turns(windows: Windows, offset_s: float, settings: MotionSettings) -> bool:
    lidar, camera = (
        _turns_and_travels(motions)[0] > np.radians(settings.turn_deg)
        for motions in (windows.lidar_motion(offset_s), windows.camera_motion)
    )
    standing = np.mean(in_motion(windows, offset_s, settings)) < UNEXPLAINED_SHARE * camera.mean()
    return bool(standing and camera.sum() >= MIN_WINDOWS + lidar.sum())


def _why_no_windows(
    lidar: Sequence[Trajectory], camera: Sequence[Trajectory], offset_s: float
) -> Diagnostic:
    spans_ns = np.array([[t[0].stamps_ns[0], t[-1].stamps_ns[-1]] for t in (lidar, camera)])
    spans_ns[1] += round(offset_s * 1e9)
    if spans_ns[:, 1].min() - spans_ns[:, 0].max() < LONG_ENOUGH_NS:
        return NO_OVERLAP
    return CAMERA_IN_PIECES if len(camera) > len(lidar) else NO_LIDAR_PATH


def _is_rigid(solved: HandEye, windows: Windows, settings: MotionSettings) -> bool:
    turns = _turns_and_travels(windows.camera_motion)[0]
    # A straight road has no rotation to explain, so the noise need only stay below half a turning
    # window's threshold.
    most_rad = max(
        UNEXPLAINED_SHARE * np.sqrt(np.mean(turns**2)), np.radians(settings.turn_deg) / 2
    )
    return bool(
        solved.turn_noise < most_rad
        and solved.direction_noise < UNEXPLAINED_SHARE * CHANCE_DIRECTION_RAD
    )
