"""Searches the height or the angle that a drive's motion leaves open, by how many corners fit."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Values
from calib_nodes.geometry.poses import perturb
from calib_nodes.methods.scene.depths import PlacedClip
from calib_nodes.methods.scene.track_factor import corner_residuals_px
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import POSE
from calib_nodes.threads import shared

# With a wider σ than these, the axis is searched before it is solved.
OPEN_ANGLE_RAD, OPEN_HEIGHT_M = np.radians(4.0), 0.2
TRIED_LIFTS_M, TRIED_ANGLES = np.linspace(-0.6, 0.6, 13), 36
ANGLE_CLIPS, ANGLE_CORNERS, HEIGHT_CLIPS = 8, 200, 12
FITS_PX, OUTLIER_PX = 2.0, 3.0
# A height wins with this many σ of a count more than any that lies this far from it.
WINNING_SIGMAS, RIVAL_M = 2.0, 0.25


def open_angle(guess: Estimate) -> Array | None:
    """A straight drive leaves the roll about the road open, and the lidar may be upside down."""
    variances, axes = np.linalg.eigh(guess.covariance[:3, :3])
    return axes[:, 2] if variances[1] < OPEN_ANGLE_RAD**2 < variances[2] else None


def open_height(guess: Estimate) -> Array | None:
    """A level drive leaves it open, and from a wrong one the floor's corners fit nothing."""
    variances, axes = np.linalg.eigh(guess.covariance[3:TIME, 3:TIME])
    return axes[:, 2] if variances[2] > OPEN_HEIGHT_M**2 else None


def best_angle(clips: Sequence[PlacedClip], values: Values, axis: Array) -> Array:
    """The pose with the most corners that fit, times their share of those with a plane.

    The count alone would favour whichever pose lays the lidar's rings over most of the image.
    """
    some = [placed.thinned(ANGLE_CORNERS) for placed in spread(clips, ANGLE_CLIPS)]
    angles = np.linspace(0, 2 * np.pi, TRIED_ANGLES, endpoint=False)
    poses, errors_px = _tried(some, values, np.outer(angles, [*axis, 0, 0, 0]))
    scores = _fits(errors_px).sum(axis=1) ** 2 / (np.isfinite(errors_px).sum(axis=1) + 1)
    return poses[int(scores.argmax())]


def best_height(
    clips: Sequence[PlacedClip], values: Values, axis: Array, lifts_m: Array
) -> tuple[Array, bool]:
    """The pose at the best of these lifts, and whether it beats all others clearly.

    A wall fits at any height. So a corner counts only if it is an outlier at some other.
    """
    poses, errors_px = at_heights(spread(clips, HEIGHT_CLIPS), values, axis, lifts_m)
    scores = _fits(errors_px)[:, (errors_px > OUTLIER_PX).any(axis=0)].sum(axis=1)
    best = int(scores.argmax())
    rival = scores[np.abs(lifts_m - lifts_m[best]) > RIVAL_M].max()
    return poses[best], bool(scores[best] - rival > WINNING_SIGMAS * np.sqrt(scores[best] + rival))


def at_heights(
    clips: Sequence[PlacedClip], values: Values, axis: Array, lifts_m: Array
) -> tuple[list[Array], Array]:
    return _tried(clips, values, np.outer(lifts_m, [0, 0, 0, *axis]))


def spread(clips: Sequence[PlacedClip], most: int) -> Sequence[PlacedClip]:
    return clips[:: -(-len(clips) // most)]


def _tried(clips: Sequence[PlacedClip], values: Values, steps: Array) -> tuple[list[Array], Array]:
    """Each step's pose, and all corners' residuals there. One with no plane has NaN."""
    poses = [perturb(values[POSE], step) for step in steps]
    return poses, np.hstack(shared(partial(_residuals_px, values, poses), clips))


def _residuals_px(values: Values, poses: Sequence[Array], placed: PlacedClip) -> Array:
    return np.array([corner_residuals_px(placed, {**values, POSE: T}) for T in poses])


def _fits(errors_px: Array) -> Array:
    return np.nan_to_num(np.exp(-((errors_px / FITS_PX) ** 2)))
