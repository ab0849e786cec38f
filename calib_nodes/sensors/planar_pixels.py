"""nv12, nv21 and nv24: a plane of luma, and then one of interleaved chroma."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.sensors.frames import DecodedPixels
from calib_nodes.sensors.limits import check_image_size, check_length

# The side of the block of pixels that share one chroma sample, and whether V comes before U.
PLANAR = {"nv12": (2, False), "nv21": (2, True), "nv24": (1, False)}
# BT.601 in the video range, as for YUV 4:2:2.
_MIX = np.array([[1.164, 2.018, 0.0], [1.164, -0.391, -0.813], [1.164, 0.0, 1.596]])
BGR_FROM_YUV = np.column_stack([_MIX, -_MIX @ [16, 128, 128]])


@dataclass(frozen=True, eq=False)
class PlanarPixels:
    luma: Array
    # U and V, one pair for each `block` by `block` pixels.
    chroma: Array
    block: int

    @property
    def size(self) -> tuple[int, int]:
        return self.luma.shape[1], self.luma.shape[0]

    def gray(self, shrink: int = 1) -> Array:
        return DecodedPixels(np.array(self.luma, order="C")).gray(shrink)

    def bgr(self) -> Array:
        width, height = self.size
        chroma = self.chroma.repeat(self.block, 0).repeat(self.block, 1)[:height, :width]
        return cv2.transform(np.dstack([self.luma, chroma]), BGR_FROM_YUV)


def planar_pixels(message: Any, topic: str) -> PlanarPixels:
    block, swapped = PLANAR[message.encoding.lower()]
    width, height, content = int(message.width), int(message.height), message.data
    check_image_size(width, height, topic)
    content, rows, pairs = np.frombuffer(content, np.uint8), -(-height // block), -(-width // block)
    # Some drivers set `step` to the whole buffer's length divided by the height.
    for step in (max(int(message.step), width), width):
        chroma_step = 2 * -(-step // block)
        needed = height * step + (rows - 1) * chroma_step + 2 * pairs
        if needed <= len(content):
            break
    check_length(needed, len(content), f"an image on {topic}")
    luma: Array = np.ndarray((height, width), np.uint8, content, 0, (step, 1))
    chroma: Array = np.ndarray((rows, pairs, 2), "u1", content, height * step, (chroma_step, 2, 1))
    return PlanarPixels(luma, chroma[..., ::-1] if swapped else chroma, block)
