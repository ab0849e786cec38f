"""Initialises a camera well enough to warp its patches and to match the map's creases.

It uses the corners' positions from optical flow, before they are measured again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calib_nodes.adjustment import open_axes
from calib_nodes.adjustment.segment import Segment
from calib_nodes.adjustment.stabiliser import stabiliser_lag_rad
from calib_nodes.adjustment.steps import REMATCH_SIGMAS, step
from calib_nodes.adjustment.variables import RigVariables
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import error_deg_m, perturb, unit
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import POSE
from calib_nodes.threads import mapped

MAX_STEPS, ANGLE_SEGMENTS, NEAR_DEG = 12, 4, 0.3
# A camera whose reprojection noise is above this fits no rigid mounting.
MAX_FLOW_NOISE_PX = 3.0
# An offset whose initial σ is above this is searched, and this is about the search's resolution.
SEARCHED_M = 0.02


@dataclass(frozen=True, eq=False)
class CameraStart:
    # (3, searched axes): each axis, scaled by the distance that the search did not rule out.
    uncertainties_m: Array = field(default_factory=lambda: np.zeros((3, 0)))
    # By how many σ the scene fits better than its mirror image. None if nothing was searched.
    handedness: float | None = None
    has_tracks: bool = True
    # Whether its tracks fit a rigid mounting.
    fits: bool = True
    # The RMS angle by which the image lags a turn, if it is stabilised.
    stabilised_rad: float | None = None


def search(
    rig: RigVariables, camera: str, segments: Sequence[Segment], start: Estimate
) -> CameraStart:
    """Searches the axes that the motion does not show, and holds the camera near the best pose."""
    if not segments:
        return CameraStart(has_tracks=False, fits=False)
    values, key = rig.values, POSE.of(camera)
    if (angle := open_axes.open_angle(start)) is not None:
        some = segments[:: -(-len(segments) // ANGLE_SEGMENTS)]
        T = open_axes.best_angle(some, camera, values, angle)
        rig.add_mount(camera, replace(start, T_target_source=T))
    axes = open_axes.open_offsets([segment.spline for segment in segments], values[key])
    # On a straight road the roll is unobservable too, so hold it as well.
    rig.hold(camera, axes, SEARCHED_M / 10, angle if len(axes) > 1 else None)
    approach(rig, camera, segments, on_planes=False)
    if lag_rad := stabiliser_lag_rad(rig, camera, segments):
        return CameraStart(fits=False, stabilised_rad=lag_rad)
    _bend_path_and_lens(rig, camera, segments)
    if np.median([each.cameras[camera].noise_px for each in segments]) > MAX_FLOW_NOISE_PX:
        return CameraStart(fits=False)
    covariance = start.covariance[3:TIME, 3:TIME]
    searched = [axis for axis in axes if axis @ covariance @ axis > SEARCHED_M**2]
    shifts = _shift(rig, camera, segments, searched)
    if len(axes) > 1:
        # Search again, as each axis was first searched with the others still far off.
        rig.hold(camera, axes, 10 * SEARCHED_M)
        approach(rig, camera, segments, on_planes=True)
        shifts = _shift(rig, camera, segments, searched)
    rig.hold(camera, axes, SEARCHED_M)
    uncertainties_m = np.reshape(searched, (-1, 3)).T * [shift.uncertainty_m for shift in shifts]
    return CameraStart(uncertainties_m, shifts[0].handedness if shifts else None)


def search_again(
    rig: RigVariables, camera: str, segments: Sequence[Segment], first: CameraStart
) -> CameraStart:
    """Repeats the search on the adjusted path and lens. The camera moves only if it is decisive."""
    key, before = POSE.of(camera), rig.values[POSE.of(camera)]
    axes = [unit(uncertainty_m) for uncertainty_m in first.uncertainties_m.T if uncertainty_m.any()]
    if not axes or any(shift.uncertainty_m for shift in _shift(rig, camera, segments, axes)):
        rig.values[key] = before
        return first
    rig.hold(camera, open_axes.open_offsets([s.spline for s in segments], before), SEARCHED_M)
    approach(rig, camera, segments, on_planes=True)
    return replace(first, uncertainties_m=0 * first.uncertainties_m)


def _bend_path_and_lens(rig: RigVariables, camera: str, segments: Sequence[Segment]) -> None:
    """Refines the path and the lens with the corners, as the searches need accurate depths.

    A sparse lidar alone measures its own pitch and height poorly.
    """
    for _ in range(MAX_STEPS // 4):
        mapped(lambda each: each.triangulate(camera, rig.values, on_planes=False), segments)
        if step(rig, segments, [camera]).sigmas < 2 * REMATCH_SIGMAS:
            break


def _shift(
    rig: RigVariables, camera: str, segments: Sequence[Segment], axes: Sequence[Array]
) -> list[open_axes.Shift]:
    key, shifts = POSE.of(camera), []
    for axis in axes:
        shifts.append(open_axes.best_shift(segments, camera, rig.values, axis))
        rig.values[key] = perturb(rig.values[key], np.append(np.zeros(3), shifts[-1].best_m * axis))
    return shifts


def approach(rig: RigVariables, camera: str, segments: Sequence[Segment], on_planes: bool) -> None:
    for segment in segments:
        T = rig.values[POSE.of(camera)]
        segment.cameras[camera].open_axes = open_axes.open_offsets([segment.spline], T)
    for _ in range(MAX_STEPS * bool(segments)):
        mapped(lambda each: each.triangulate(camera, rig.values, on_planes), segments)
        before = rig.values[POSE.of(camera)]
        sigmas = step(rig, segments, [camera], with_path=False).sigmas
        degrees, metres = error_deg_m(rig.values[POSE.of(camera)], before)
        if sigmas < REMATCH_SIGMAS and degrees < NEAR_DEG and metres < SEARCHED_M:
            break
