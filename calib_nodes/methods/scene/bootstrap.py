"""A Bayesian bootstrap of the score's peak.

A peak's curvature does not reveal a neighbouring peak, at which other edges match instead. So the
search is repeated many times, with a random weight for each block of the image.
"""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, lengths
from calib_nodes.methods.scene.climbers import CHILDREN, Climbers
from calib_nodes.methods.scene.cues import Cue
from calib_nodes.methods.scene.panorama import BLUR_PX
from calib_nodes.methods.scene.patches import patches_of
from calib_nodes.methods.scene.search import Place

BLOCKS, SAMPLES, STARTS = (5, 3), 40, 4
BAND_RATIO = 2.0
REACH_RAD, WINDOW_RAD = np.radians(1.4), np.radians(3.0)
TRIES, EDGELS = 20_000, 20_000


def resampled_steps(cues: Sequence[Cue], T: Array, others: Sequence[Array], place: Place) -> Array:
    """(SAMPLES, 6): the step from T to each sample's peak, or zero if that is within the blur."""
    if (patches := patches_of(cues, T, WINDOW_RAD, EDGELS)) is None:
        return np.zeros((SAMPLES, 6))
    block = patches.strips(0, BLOCKS[0]) * BLOCKS[1] + patches.strips(1, BLOCKS[1])
    # One hedge or kerb may cross all blocks. So each band of range has a random weight as well.
    band = np.unique(np.log(lengths(patches.centres)) // np.log(BAND_RATIO), return_inverse=True)[1]
    parts, part = np.unique(np.column_stack([block, band]), axis=0, return_inverse=True)
    members, random = np.eye(len(parts))[part.ravel()], np.random.default_rng(0)
    by_block, by_band = (
        random.exponential(size=(SAMPLES, each.max() + 1))[:, each] for each in parts.T
    )
    weights = by_block * by_band
    climbers = Climbers(patches, REACH_RAD, 2 * place.sigmas_m)
    # Two thirds of the steps are shortened, since most peaks are near T.
    tried = climbers.scattered(TRIES) * np.resize([1.0, 0.5, 0.25], TRIES + 1)[:, None]
    tried = np.vstack([tried, *(difference(each, T) for each in others)])
    scores = weights @ patches.at(tried, members).T - place.cost(T, tried)
    own = np.repeat(weights, STARTS * CHILDREN, axis=0)
    steps, _ = climbers.climbed(
        tried[np.argsort(-scores)[:, :STARTS].ravel()],
        lambda steps: (patches.at(steps, members) * own).sum(axis=1) - place.cost(T, steps),
    )
    # Each sample takes the best of the peaks that any of them found.
    steps = steps[(weights @ patches.at(steps, members).T - place.cost(T, steps)).argmax(axis=1)]
    return steps * (patches.moved_rad(steps) > BLUR_PX * patches.pixel_rad)[:, None]
