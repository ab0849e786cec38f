"""Tells the user what stage one saw, and how to drive for more."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.geometry.poses import invert, pose
from calib_nodes.methods.evidence import Evidence, Plot, Series
from calib_nodes.methods.mirroring import MIRRORED
from calib_nodes.methods.motion.hand_eye import HandEye
from calib_nodes.methods.motion.pairs import Pairs
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.motion.windows import Windows
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.estimate import TIME, Estimate

FIXED_FRAME = Diagnostic(
    "fixed_frame",
    "The camera turns, but the cloud stands still: it is probably given in a fixed frame, such as "
    "odom or map. Use the driver's own cloud, in the lidar's frame.",
)
NO_MOTION = Diagnostic(
    "no_motion", "Too little motion was seen: drive for a minute, with straights and turns."
)
NOT_RIGID = Diagnostic(
    "not_rigid",
    "The two sensors' motions do not agree: check that both are fixed to one body, "
    "that the intrinsics are this camera's, and that little else moves in view.",
)
NO_TURN = Diagnostic("no_turn", "No turn was seen: drive a figure of eight.")
FEW_TURNS = Diagnostic("few_turns", "Few turns were seen: turn more, both ways.")
NO_STRAIGHT = Diagnostic(
    "no_straight", "Too little straight driving was seen: drive a few metres straight ahead."
)
LEVEL = Diagnostic(
    "level_ground", "Driving on level ground cannot show how far one sensor is above the other."
)
UNOBSERVABLE_M = 0.2


def advise(pairs: Pairs, estimate: Estimate, settings: MotionSettings) -> tuple[Diagnostic, ...]:
    if not pairs.axis_count:
        return (NO_TURN,)
    wanted = (
        (pairs.axis_count < settings.enough_axes, FEW_TURNS),
        (pairs.direction_count < settings.enough_directions, NO_STRAIGHT),
        (estimate.sigmas[3:TIME].max() > UNOBSERVABLE_M, LEVEL),
    )
    return tuple(diagnostic for applies, diagnostic in wanted if applies)


def driving_advice(
    pairs: Pairs | None, result: StageResult, settings: MotionSettings
) -> tuple[str, str]:
    """Two texts for the driver: the count of pairs, and what to do next (empty once enough)."""
    axes, directions = (pairs.axis_count, pairs.direction_count) if pairs else (0, 0)
    so_far = f"Pairs so far: {axes} turning, {directions} straight."
    # The first few windows can fit badly by chance, so report `NOT_RIGID` only with enough pairs.
    is_tested = axes + directions >= settings.enough_axes + settings.enough_directions
    for fault in (*[NOT_RIGID] * is_tested, FIXED_FRAME, MIRRORED):
        if has(result.advice, fault):
            return so_far, fault.text
    if not pairs:
        return so_far, "Start driving, with straights and turns."
    shares = (axes / settings.enough_axes, directions / settings.enough_directions)
    if min(shares) >= 1:
        return so_far, ""
    return so_far, "Turn more." if shares[0] <= shares[1] else "Drive straight for a few metres."


def both_paths(windows: Windows, solved: HandEye) -> tuple[Array, Array]:
    """The lidar's positions by its own odometry and by the camera's, relative to its last pose."""
    T, seen = solved.estimate.T_target_source, windows.camera_motion
    lidar = windows.lidar_motion(solved.estimate.time_offset_s)
    # Without translation the camera's scale is unknown, so use the translation from the lidar.
    scales, expected = solved.scales[:, None], (T @ lidar @ invert(T))[:, :3, 3]
    scaled = pose(seen[:, :3, :3], np.where(np.isnan(scales), expected, seen[:, :3, 3] * scales))
    return _chained(lidar), _chained(invert(T) @ scaled @ T)


def evidence(paths: tuple[Array, Array], pairs: Pairs, kept: Array, solved: HandEye) -> Evidence:
    R = solved.estimate.T_target_source[:3, :3]

    def on_sphere(label: str, vectors: Array) -> Series:
        x, y, z = vectors.T
        return Series(label, np.degrees([np.arctan2(x, z), np.arcsin(-y.clip(-1, 1))]).T, "points")

    before = Plot(
        "Axis and direction pairs, before alignment",
        "azimuth (°)",
        "elevation (°)",
        (on_sphere("camera", pairs.camera), on_sphere("lidar", pairs.lidar)),
        note="Each vector in its own sensor's axes.",
    )
    aligned = pairs.lidar @ R.T
    residuals_deg = np.degrees(np.arccos(np.einsum("ij,ij->i", aligned, pairs.camera).clip(-1, 1)))
    after = Plot(
        "Axis and direction pairs, after alignment",
        "azimuth (°)",
        "elevation (°)",
        (on_sphere("camera", pairs.camera), on_sphere("lidar, turned", aligned)),
        note=f"{pairs.axis_count} axes and {pairs.direction_count} directions. Those kept "
        f"miss by a median of {np.median(residuals_deg[kept]):.2f}°.",
    )
    return Evidence(plots=(_from_above(*paths), before, after))


def _from_above(lidar: Array, camera: Array) -> Plot:
    """Plots both paths in the principal plane of the lidar's path."""
    plane = np.linalg.svd(lidar - lidar.mean(axis=0), full_matrices=False)[2][:2].T
    series = (Series("lidar", lidar @ plane), Series("camera", camera @ plane))
    note = "The camera's path is scaled, and shifted to the lidar. Stops and gaps are left out."
    return Plot("Both paths, from above", "m", "m", series, equal_axes=True, note=note)


def _chained(motions: Array) -> Array:
    poses = [np.eye(4)]
    for motion in motions:
        poses.append(poses[-1] @ motion)
    return (invert(poses[-1]) @ np.array(poses))[:, :3, 3]
