"""Tries every turn near a rough guess, since the cues have many local peaks."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.methods.scene.cues import PIXELS_PER_BLUR, Cue

INFORMATION_BINS = 6


def likely_turns(cues: Sequence[Cue], T_guess: Array, reach_rad: float, count: int) -> list[Array]:
    """The transforms at the highest peaks, best first. The translation's length is kept."""
    stride = round(PIXELS_PER_BLUR)
    step_rad = stride * cues[0].pixel_rad
    steps = np.arange(-round(reach_rad / step_rad), round(reach_rad / step_rad) + 1)
    # A roll moves the picture less than the other turns do.
    pitches, rolls = step_rad * steps, 2 * step_rad * steps[np.abs(steps) <= (steps[-1] + 1) // 2]
    turns = [
        rotation_matrix([p, 0, 0]) @ rotation_matrix([0, 0, r]) for p, r in product(pitches, rolls)
    ]
    scores = np.zeros((len(turns), len(steps)))
    for cue in cues:
        height, width = cue.picture.shape
        of_cue = np.zeros_like(scores)
        for number, turn in enumerate(turns):
            u, v = np.rint(cue.pixels(pose(turn) @ T_guess)).astype(np.intp).T
            # A turn about the image's vertical is a plain shift of the panorama.
            columns = (u + stride * steps[:, None]).clip(0, width - 1)
            of_cue[number] = (
                cue.picture.ravel()[v.clip(0, height - 1) * width + columns] @ cue.weights
            )
        scores += (of_cue - of_cue.mean()) / (of_cue.std() + 1e-9)
    volume = scores.reshape(len(pitches), len(rolls), len(steps))
    peaks = np.flatnonzero(volume == maximum_filter(volume, 3))
    best = peaks[np.argsort(-scores.ravel()[peaks])[:count]]
    return [
        pose(rotation_matrix([0, step_rad * steps[yaw], 0]) @ turns[turn]) @ T_guess
        for turn, yaw in zip(*np.divmod(best, len(steps)), strict=True)
    ]


def mutual_information(cue: Cue, T_camera_lidar: Array) -> float:
    """In nats, between the points' contrast and the picture's under them."""
    levels = [
        np.argsort(np.argsort(values)) * INFORMATION_BINS // len(values)
        for values in (cue.weights, cue.looked_up(T_camera_lidar))
    ]
    joint = np.bincount(levels[0] * INFORMATION_BINS + levels[1]) / len(cue.weights)
    joint = joint[joint > 0]
    return float(joint @ np.log(joint * INFORMATION_BINS**2))
