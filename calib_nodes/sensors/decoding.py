"""Decodes the image that will probably be tracked next, while the current one is tracked."""

from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

from calib_nodes.arrays import Array
from calib_nodes.sensors.frames import Image, Scan


class DecoderAhead:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._begun: dict[tuple[Image, int], Future[Array]] = {}

    def gray(
        self, image: Image, shrink: int, coming: Iterable[Scan | Image], step_s: float
    ) -> Array:
        """The grey image. Also starts decoding this camera's first image at least `step_s` later.

        A wrong `step_s` costs time, but does not change any result.
        """
        begun, self._begun = self._begun.get((image, shrink)), {}
        own = (each for each in coming if isinstance(each, Image) and each.frame == image.frame)
        if then := next((i for i in own if i.stamp_ns - image.stamp_ns >= step_s * 1e9), None):
            self._begun[then, shrink] = self._thread.submit(then.pixels.gray, shrink)
        return begun.result() if begun else image.pixels.gray(shrink)
