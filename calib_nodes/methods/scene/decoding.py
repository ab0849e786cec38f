"""Decodes the image that will probably be followed next, while the present one is."""

from concurrent.futures import Future, ThreadPoolExecutor

from calib_nodes.arrays import Array
from calib_nodes.sensors.frames import Image


class DecoderAhead:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._begun: dict[tuple[Image, int], Future[Array]] = {}

    def gray(self, image: Image, shrink: int, then: Image | None) -> Array:
        """A wrong guess at `then` costs time, and changes nothing."""
        begun, self._begun = self._begun.get((image, shrink)), {}
        if then is not None:
            self._begun[then, shrink] = self._thread.submit(then.pixels.gray, shrink)
        return begun.result() if begun else image.pixels.gray(shrink)
