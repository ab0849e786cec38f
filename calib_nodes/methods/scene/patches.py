"""Measures each followed corner once more, first image against last, through its plane's warp.

Optical flow only shifts a patch, so on a surface that grows or shears it drifts, always the same
way. That passes for a wrong depth, and so for a wrong transform.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from calib_nodes.arrays import Array

TEMPLATE_REACH_PX, LATER_REACH_PX = 7, 17
STEPS = 5
MIN_CORRELATION = 0.8
MAX_SLIP_PX = 4.0
# Neighbouring pixels share their noise, through the lens, the mosaic and compression.
PIXELS_PER_SAMPLE = 4.0


@dataclass(frozen=True, eq=False)
class Patches:
    """Squares of an image, about whole pixels."""

    centres_px: Array
    values: Array

    @classmethod
    def cut(cls, gray: Array, pixels: Array, reach_px: int) -> "Patches":
        centres, span = np.rint(pixels).astype(int), np.arange(-reach_px, reach_px + 1)
        rows = np.clip(centres[:, 1, None] + span, 0, gray.shape[0] - 1)
        columns = np.clip(centres[:, 0, None] + span, 0, gray.shape[1] - 1)
        return cls(centres, gray[rows[:, :, None], columns[:, None, :]])

    def select(self, keep: Array) -> "Patches":
        return Patches(self.centres_px[keep], self.values[keep])


def align(first: Patches, later: Patches, start_px: Array, warps: Array) -> tuple[Array, ...]:
    """Where each first patch's centre is in the later image: pixels, covariances, and validity.

    `warps` (n, 2, 2) take a step in the first image to the step in the later one.
    """
    padded = first.values.astype(np.float32)
    count, side = len(padded), padded.shape[1] - 2
    template = _standardised(padded[:, 1:-1, 1:-1].reshape(count, -1))
    contrast = padded[:, 1:-1, 1:-1].std(axis=(1, 2))[:, None, None] + 1e-3
    across, down = (
        padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2],
        padded[:, 2:, 1:-1] - padded[:, :-2, 1:-1],
    )
    gradients = np.stack([across, down], axis=1).reshape(count, 2, -1) / (2 * contrast)
    # Brightness and contrast are free, so whatever they can explain says nothing of place.
    gradients -= gradients.mean(axis=2, keepdims=True)
    gradients -= (gradients @ template[..., None]) * template[:, None] / side**2
    inverse = np.linalg.inv(gradients @ np.swapaxes(gradients, 1, 2) + 1e-4 * np.eye(2))

    span = np.arange(side) - side // 2
    grid = warps @ np.stack(np.meshgrid(span, span)).reshape(2, -1)
    size = later.values.shape[1]
    atlas, tops = (
        later.values.reshape(-1, size).astype(np.float32),
        size * np.arange(count)[:, None],
    )
    place = start_px - later.centres_px + size // 2
    for _ in range(STEPS):
        x, y = np.moveaxis((grid + place[..., None]).clip(0, size - 1), 1, 0)
        sampled = cv2.remap(atlas, x.astype("f4"), (y + tops).astype("f4"), cv2.INTER_LINEAR)
        left = _standardised(sampled) - template
        place = place - (warps @ inverse @ gradients @ left[..., None])[..., 0]
    variance = np.mean(left**2, axis=1)
    pixels = place + later.centres_px - size // 2
    inside = (np.abs(grid + place[..., None] - size // 2) < size / 2).all(axis=(1, 2))
    valid = inside & (1 - variance / 2 > MIN_CORRELATION)
    valid &= np.linalg.norm(pixels - start_px, axis=1) < MAX_SLIP_PX
    covariances = warps @ inverse @ np.swapaxes(warps, 1, 2)
    return pixels, covariances * (PIXELS_PER_SAMPLE * variance)[:, None, None], valid


def _standardised(values: Array) -> Array:
    return (values - values.mean(axis=1, keepdims=True)) / (
        values.std(axis=1, keepdims=True) + 1e-3
    )
