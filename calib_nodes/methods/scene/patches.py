"""Scores each patch once for every shift, so that a transform costs one look-up per patch.

A patch's correlation z, in σ over its shifts, becomes the log odds against chance:

    log(1 - p + p · exp(g z) / mean(exp(g z)))

So a patch that fits in many places, as on a long line or a row of windows, counts for little. One
that fits nowhere, as on a thing that moved, costs only log(1 - p).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calib_nodes.arrays import Array
from calib_nodes.geometry.groups import means
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, lengths, perturbation_jacobian, transform
from calib_nodes.methods.scene.cues import Cue
from calib_nodes.methods.scene.panorama import angles_jacobian, angles_of

# A patch holds the edgels in a square of the lidar's view, and in one band of inverse range.
PATCH_RAD, BAND_PER_M = np.radians(5.0), 0.12
# p, the share of patches that the camera sees as the lidar does; and g, the z that one of them has.
MATCHING_SHARE, MATCHING_Z = 0.6, 1.7
# This fraction of the mean variance is added to each patch's, so that a faint patch counts less.
FAINT_SHARE = 0.3
# At most this many patches count in one square of the image. More are not independent: they are
# repeated views from one place, or a floor that a wrong transform projects edge-on.
MOST_IN_SQUARE = 4
# Steps are scored in batches that fit the processor's cache.
BATCH = 200


@dataclass(frozen=True, eq=False)
class Patches:
    # (n, side, side), with no shift in the middle. The border holds the mean, for larger shifts.
    scores: Array
    # (n, 2, 6): the shift in pixels, for a step of the transform.
    jacobians: Array
    # In the camera's frame.
    centres: Array
    # From 0 to 1: how much there is to match in each.
    weights: Array
    pixel_rad: float

    def select(self, keep: Array) -> "Patches":
        return Patches(
            self.scores[keep],
            self.jacobians[keep],
            self.centres[keep],
            self.weights[keep],
            self.pixel_rad,
        )

    @cached_property
    def motion(self) -> Array:
        """`step @ motion @ step` is the mean square angle by which a step moves the patches."""
        shares = self.weights / (self.weights.sum() + 1e-12) * self.pixel_rad**2
        return np.einsum("n,nij,nik->jk", shares, self.jacobians, self.jacobians)

    def moved_rad(self, steps: Array) -> Array:
        return np.sqrt(np.abs(((steps @ self.motion) * steps).sum(axis=-1)))

    def strips(self, axis: int, count: int) -> Array:
        """Each patch's strip, if an axis of the image is cut into `count` of equal weight."""
        order, before = np.argsort(angles_of(self.centres)[:, axis]), np.empty(len(self.weights))
        before[order] = np.cumsum(self.weights[order]) - self.weights[order] / 2
        return (count * before / self.weights.sum()).astype(int).clip(max=count - 1)

    def at(self, steps: Array, parts: Array | None = None) -> Array:
        """Each step's score; or, with a column of weights for each part, each part's."""
        count, side, _ = self.scores.shape
        rows = np.ascontiguousarray(self.jacobians.transpose(1, 2, 0), np.float32)
        weights = (np.ones(count) if parts is None else parts).astype(np.float32)
        firsts, found = side**2 * np.arange(count, dtype=np.int32), []
        for some in np.array_split(steps.astype(np.float32), len(steps) // BATCH + 1):
            u, v = (some @ rows + side / 2).clip(0, side - 1).astype(np.int32)
            found.append(self.scores.take(v * side + u + firsts) @ weights)
        return np.concatenate(found)


def patches_of(cues: Sequence[Cue], T: Array, reach_rad: float, most: int) -> Patches | None:
    """Uses about `most` edgels at most. None if no edgel falls on any image contrast."""
    cues = [cue for cue in (cue.shown(T) for cue in cues) if len(cue.points)]
    if not cues:
        return None
    stride = sum(len(cue.points) for cue in cues) // most + 1
    cues = [cue.select(slice(None, None, stride)) for cue in cues]
    pixel_rad = cues[0].photograph.pixel_rad
    views = [
        _correlations([c for c in cues if c.photograph is each], T, round(reach_rad / pixel_rad))
        for each in dict.fromkeys(cue.photograph for cue in cues)
    ]
    found, centres = (np.concatenate(each) for each in zip(*views, strict=True))
    found -= found.mean(axis=(1, 2), keepdims=True)
    variances = (found**2).mean(axis=(1, 2))
    if variances.max() < 1e-6:
        return None
    with_noise = variances + FAINT_SHARE * variances.mean()
    odds = np.exp(found * (MATCHING_Z / np.sqrt(with_noise))[:, None, None])
    scores = np.log(1 - MATCHING_SHARE + MATCHING_SHARE * odds / odds.mean((1, 2), keepdims=True))
    scores[:, [0, -1]] = scores[:, :, [0, -1]] = scores.mean(axis=(1, 2), keepdims=True)
    seen = transform(T, centres)
    _, square, crowds = np.unique(
        angles_of(seen) // PATCH_RAD @ [1, 1e3], return_inverse=True, return_counts=True
    )
    scores *= np.minimum(MOST_IN_SQUARE / crowds, 1.0)[square, None, None]
    jacobians = angles_jacobian(seen) @ perturbation_jacobian(T, centres) / pixel_rad
    return Patches(scores, jacobians, seen, variances / with_noise + 1e-9, pixel_rad)


def _correlations(cues: Sequence[Cue], T: Array, reach_px: int) -> tuple[Array, Array]:
    """For each patch of one view, its correlation at every shift, and its centre."""
    points, mix = np.vstack([cue.points for cue in cues]), np.vstack([cue.mix(T) for cue in cues])
    photograph, side = cues[0].photograph, 2 * reach_px + 1
    cells = [
        *angles_of(points @ R_OPTICAL_FORWARD.T).T / PATCH_RAD,
        1 / lengths(points) / BAND_PER_M,
    ]
    patch = np.unique(np.array([1, 1e3, 1e6]) @ np.floor(cells), return_inverse=True)[1]
    padded = np.pad(photograph.channels, [(reach_px, reach_px)] * 2 + [(0, 0)])
    windows = sliding_window_view(padded, (side, side, mix.shape[1]))[:, :, 0]
    u, v = np.rint(photograph.pixels(transform(T, points))).astype(np.intp).T
    found = [
        (windows[v[on], u[on]].reshape(len(on), side**2, -1) @ mix[on, :, None]).sum(axis=0)
        for on in np.split(np.argsort(patch), np.cumsum(np.bincount(patch))[:-1])
    ]
    return np.reshape(found, (-1, side, side)), means(patch, points)
