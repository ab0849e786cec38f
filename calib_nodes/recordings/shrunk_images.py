"""Keeps large images in a temporary file once they are shrunk, so that each is decoded once.

A 4K JPEG takes as long to decode at an eighth of its size as at a quarter, and every pass over a
drive would pay that again.
"""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.recordings.recording import Recording, WrappedRecording
from calib_nodes.sensors.frames import DecodedPixels, Image, Pixels, Scan, shrink_for

# Over a minute of a 4K camera. The temporary folder may be in memory, so later images are not kept.
MAX_BYTES = 512 << 20


@contextmanager
def with_shrunk_images(recording: Recording, width_px: int) -> Iterator[Recording]:
    """The same frames. No pixel depends on whether there was room to keep its image."""
    store = _Store()
    try:
        yield _Keeping(recording, width_px, store)
    finally:
        store.close()


class _Store:
    """Grey images by number. Any thread may use it, and once closed it holds nothing."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._places: dict[int, tuple[int, tuple[int, ...]]] = {}
        self._end, self._is_full, self._lock = 0, False, threading.Lock()

    def get(self, number: int) -> Array | None:
        with self._lock:
            if self._file is None or number not in self._places:
                return None
            start, (rows, columns) = self._places[number]
            content = os.pread(self._file.fileno(), rows * columns, start)
        return np.frombuffer(content, np.uint8).reshape(rows, columns)

    def put(self, number: int, gray: Array) -> None:
        with self._lock, suppress(OSError):
            if self._is_full or self._end + gray.size > MAX_BYTES:
                return
            # It stays so if the write fails.
            self._is_full = True
            self._file = self._file or tempfile.TemporaryFile(prefix="calib-")  # noqa: SIM115
            if os.pwrite(self._file.fileno(), gray.tobytes(), self._end) == gray.size:
                self._places[number] = self._end, gray.shape
                self._end, self._is_full = self._end + gray.size, False

    def close(self) -> None:
        with self._lock:
            if self._file is not None:
                self._file.close()
            self._file, self._is_full = None, True


@dataclass(frozen=True, eq=False)
class _KeptPixels:
    given: Pixels
    shrink: int
    number: int
    store: _Store

    def gray(self, shrink: int = 1) -> Array:
        if shrink < self.shrink:
            return self.given.gray(shrink)
        if (gray := self.store.get(self.number)) is None:
            gray = self.given.gray(self.shrink)
            self.store.put(self.number, gray)
        return DecodedPixels(gray).gray(shrink // self.shrink)

    def bgr(self) -> Array:
        return self.given.bgr()

    def __reduce__(self) -> tuple[Any, ...]:
        """The file stays with this process."""
        return _unkept, (self.given, self.shrink)


def _unkept(given: Pixels, shrink: int) -> _KeptPixels:
    store = _Store()
    store.close()
    return _KeptPixels(given, shrink, 0, store)


class _Keeping(WrappedRecording):
    def __init__(self, recording: Recording, width_px: int, store: _Store) -> None:
        super().__init__(recording)
        self._width_px, self._store = width_px, store

    def frames(self) -> Iterator[Scan | Image]:
        # Stamps may repeat, but every pass gives the frames in one order.
        for number, frame in enumerate(self._recording.frames()):
            if isinstance(frame, Image):
                shrink = shrink_for(frame.intrinsics.width, self._width_px)
                if shrink > 1:
                    pixels = _KeptPixels(frame.pixels, shrink, number, self._store)
                    frame = replace(frame, pixels=pixels)
            yield frame
