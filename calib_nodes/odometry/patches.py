"""Re-measures tracked corners by aligning image patches under their plane's affine warp.

Optical flow only translates a patch, so it drifts systematically on a surface whose image grows or
shears. That drift biases the depths, and so the transform.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import dots

TEMPLATE_REACH_PX, LATER_REACH_PX = 7, 14
# A batch is stacked into one image, which must fit OpenCV's 32767 rows and should fit the cache.
PATCHES_AT_ONCE = 500
FIRST_STEPS, LAST_STEPS = 2, 2
# A floor on the fraction of a patch's gradient energy, in any direction, that counts as signal.
LEAST_SIGNAL_SHARE = 0.1
# At this correlation, two patches share half of their variance.
MIN_CORRELATION = 0.7
MAX_SLIP_PX = 4.0
# The pixels per independent sample. The lens, demosaicing and compression correlate their noise.
PIXELS_PER_SAMPLE = 4.0


@dataclass(frozen=True, eq=False)
class Patches:
    """Square image patches, centred on integer pixel positions."""

    centres_px: Array
    values: Array

    @classmethod
    def cut(cls, gray: Array, pixels: Array, reach_px: int) -> "Patches":
        centres, side = np.rint(pixels).astype(int), 2 * reach_px + 1
        padded = np.pad(gray, reach_px, "edge")
        columns, rows = centres.clip(0, np.array(gray.shape[::-1]) - 1).T
        return cls(centres, sliding_window_view(padded, (side, side))[rows, columns])

    @classmethod
    def joined(cls, parts: Sequence["Patches"]) -> "Patches":
        return cls(np.vstack([p.centres_px for p in parts]), np.vstack([p.values for p in parts]))

    @property
    def contrasts(self) -> Array:
        """The standard deviation of each patch."""
        values = self.values.reshape(len(self.values), -1).astype(np.float32)
        values -= values.mean(axis=1, keepdims=True)
        return np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1])

    def cropped(self, reach_px: int) -> "Patches":
        rim = self.values.shape[1] // 2 - reach_px
        return Patches(self.centres_px, self.values[:, rim:-rim, rim:-rim])

    def select(self, keep: Array) -> "Patches":
        return Patches(self.centres_px[keep], self.values[keep])


def align(
    templates: Patches, own: Array, later: Patches, start_px: Array, warps: Array
) -> tuple[Array, Array, Array]:
    """Locates the centre of template `own[i]` in patch `later[i]`.

    Returns the pixels, their covariances and the mismatches. `warps` (n, 2, 2) map a displacement
    in the template to one in the later patch. A mismatch is 1 - correlation, or infinite if the
    alignment failed.
    """
    if not len(own):
        return np.zeros((0, 2)), np.zeros((0, 2, 2)), np.zeros(0)
    template, gradients = _standardised(templates.values.astype(np.float32), with_gradients=True)
    # Brightness and contrast are free parameters, so project their effect out of the gradients.
    gradients -= gradients.mean(axis=2, keepdims=True)
    gradients -= (gradients @ template[..., None]) * template[:, None] / template.shape[1]
    parts = [
        _aligned(template[own[k]], gradients[own[k]], later.select(k), start_px[k], warps[k])
        for k in np.array_split(np.arange(len(own)), len(own) // PATCHES_AT_ONCE + 1)
    ]
    pixels, covariances, mismatches = map(np.concatenate, zip(*parts, strict=True))
    return pixels, covariances, mismatches


def _aligned(
    template: Array, gradients: Array, later: Patches, start_px: Array, warps: Array
) -> tuple[Array, Array, Array]:
    # Use double precision: on a clean, straight edge, rounding would make this matrix indefinite.
    squares = gradients.astype(float) @ gradients.swapaxes(1, 2) + 1e-4 * np.eye(2)
    count, size, side = len(template), later.values.shape[1], 2 * TEMPLATE_REACH_PX + 3
    span = np.arange(side, dtype=np.float32) - side // 2
    grid = warps.astype(np.float32) @ np.stack(np.meshgrid(span, span)).reshape(2, -1)
    atlas = later.values.reshape(-1, size).astype(np.float32)
    tops = size * np.arange(count, dtype=np.float32)[:, None]
    place, inverse = start_px - later.centres_px + size // 2, np.linalg.inv(squares)
    for step in range(FIRST_STEPS + LAST_STEPS):
        x, y = (grid + place[..., None].astype(np.float32)).clip(0, size - 1).swapaxes(0, 1)
        sampled = cv2.remap(atlas, x, y + tops, cv2.INTER_LINEAR).reshape(count, side, side)
        seen, its_gradients = _standardised(sampled, with_gradients=step == FIRST_STEPS)
        if step == FIRST_STEPS:
            inverse = _inverse_signal(squares, gradients @ its_gradients.swapaxes(1, 2))
        left = seen - template
        place = place - (warps @ inverse @ (gradients @ left[..., None]))[..., 0]
    variance = np.mean(left**2, axis=1)
    pixels = place + later.centres_px - size // 2
    reach_px = np.abs(warps).sum(axis=2) * TEMPLATE_REACH_PX
    inside = (np.abs(place - size // 2) + reach_px < size / 2).all(axis=1)
    valid = inside & (1 - variance / 2 > MIN_CORRELATION)
    valid &= np.linalg.norm(pixels - start_px, axis=1) < MAX_SLIP_PX
    mismatches = np.where(valid, variance / 2, np.inf)
    covariances = warps @ inverse @ squares @ (warps @ inverse).swapaxes(1, 2)
    return pixels, covariances * (PIXELS_PER_SAMPLE * variance)[:, None, None], mismatches


def _inverse_signal(squares: Array, products: Array) -> Array:
    """The inverse Hessian from the product of both images' gradients, in which noise cancels.

    Along a streak, one image's gradients are mostly noise. Treated as texture, they would shorten
    each step, leave the flow's drift in place, and make the position seem precise.
    """
    whitener = np.linalg.inv(np.linalg.cholesky(squares))
    shared = whitener @ (products + products.swapaxes(1, 2)) / 2 @ whitener.swapaxes(1, 2)
    shares, axes = np.linalg.eigh(shared)
    axes = whitener.swapaxes(1, 2) @ axes
    return axes / shares.clip(LEAST_SIGNAL_SHARE, 1.0)[:, None] @ axes.swapaxes(1, 2)


def _standardised(padded: Array, with_gradients: bool) -> tuple[Array, Array]:
    """The patches without their one-pixel border, at zero mean and unit RMS, and their gradients
    (n, 2, pixels)."""
    values = padded[:, 1:-1, 1:-1].reshape(len(padded), -1)
    values = values - values.mean(axis=1, keepdims=True)
    contrast = np.sqrt(dots(values, values) / values.shape[1])[:, None] + np.float32(1e-3)
    if not with_gradients:
        return values / contrast, np.zeros(0)
    across = padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2]
    down = padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1]
    gradients = np.stack([across, down], axis=1).reshape(len(padded), 2, -1)
    return values / contrast, gradients / (2 * contrast[..., None])
