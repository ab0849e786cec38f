"""Whether a drive's image corners lie better on the mirror image of the lidar's surfaces."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Values
from calib_nodes.geometry.poses import invert, rotation_vector, unit
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.scene.depths import PlacedClip
from calib_nodes.methods.scene.open_axes import (
    TRIED_LIFTS_M,
    at_heights,
    best_angle,
    best_height,
    spread,
)
from calib_nodes.methods.scene.track_factor import corner_residuals_px
from calib_nodes.rig.keys import POSE
from calib_nodes.threads import shared

# A corner speaks for one hand if it fits that within the first of these, and the other not within
# the second. Most speak for neither: an upright wall is its own mirror image.
FITS_PX, OUTLIER_PX = 1.5, 3.0
# A hand wins with this many times the other's corners, and so many more.
ODDS, MARGIN = 2.0, 12
FIRST_CLIPS, ALL_CLIPS = 4, 24


def handedness(
    clips: Sequence[PlacedClip], values: Values, open_axis: Array | None
) -> Literal["as given", "mirrored", "either"]:
    """The mirrored surfaces get only a coarse search, so a close call goes against them."""
    clips = [
        replace(placed, clip=replace(placed.clip, covariances_px=None))
        for placed in spread(clips, ALL_CLIPS)
    ]
    others, normal = _mirrored(clips)

    def lifts(T: Array) -> tuple[Array, Array]:
        up = T[:3, :3] @ normal
        return up, np.append(0, TRIED_LIFTS_M - up @ T[:3, 3])

    def searched(some: Sequence[PlacedClip], T: Array) -> Array:
        if open_axis is not None:
            T = best_angle(some, {**values, POSE: T}, open_axis)
        return best_height(some, {**values, POSE: T}, *lifts(T))[0]

    def residuals_px(some: Sequence[PlacedClip], T: Array) -> Array:
        return np.hstack(shared(partial(corner_residuals_px, values={**values, POSE: T}), some))

    if open_axis is None:
        # Most drives are settled by a few clips, in which no height of the other hand comes near.
        own_px = residuals_px(spread(clips, FIRST_CLIPS), values[POSE])
        lifted_px = at_heights(spread(others, FIRST_CLIPS), values, *lifts(values[POSE]))[1]
        if all(_wins(own_px, other_px) for other_px in lifted_px):
            return "as given"
    other_px = residuals_px(others, searched(others, values[POSE]))
    if _wins(residuals_px(clips, values[POSE]), other_px):
        return "as given"
    # The solve may have strayed, whichever the hand.
    own_px = residuals_px(clips, searched(clips, values[POSE]))
    return "mirrored" if _wins(other_px, own_px) else "either"


def _wins(one_px: Array, other_px: Array) -> bool:
    votes = np.sum((one_px < FITS_PX) & (other_px > OUTLIER_PX))
    return bool(votes > ODDS * np.sum((other_px < FITS_PX) & (one_px > OUTLIER_PX)) + MARGIN)


def _mirrored(clips: Sequence[PlacedClip]) -> tuple[list[PlacedClip], Array]:
    """Across the plane of the lidar's motion, which so stays the same; and that plane's normal."""
    ends = [placed.path.T_world_sensor[[0, -1]] for placed in clips]
    motions = np.array([invert(first) @ last for first, last in ends])
    turns, travels = rotation_vector(motions[:, :3, :3]), motions[:, :3, 3]
    ahead = np.linalg.eigh(travels.T @ travels)[1][:, 2]
    across = np.linalg.svd(ahead[None])[2][1:]
    normal = unit(np.linalg.eigh(across @ turns.T @ turns @ across.T)[1][:, 1] @ across)
    F = np.eye(4)
    F[:3, :3] -= 2 * np.outer(normal, normal)
    return [
        replace(
            placed,
            path=Trajectory(placed.path.stamps_ns, F @ placed.path.T_world_sensor @ F),
            points=placed.points @ F[:3, :3],
        )
        for placed in clips
    ], normal
