"""Image content in each encoding, kept as it came until someone asks for the pixels."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.frames import DecodedPixels
from calib_nodes.sensors.image_headers import FORMATS, JPEG_MAGIC, PNG_MAGIC, declared_size
from calib_nodes.sensors.limits import MAX_BYTES, check_image_size, check_length
from calib_nodes.sensors.planar_pixels import PLANAR, PlanarPixels, planar_pixels
from calib_nodes.sensors.transports import unpacked_zstd
from calib_nodes.text.files import read_bytes

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")
REDUCED_GRAY = {
    1: cv2.IMREAD_GRAYSCALE,
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}
# Channels, and the conversions to grey and to BGR. OpenCV names a Bayer pattern by its second
# row and column, and ROS by its first.
LAYOUTS: dict[str, tuple[int, int | None, int | None]] = {
    "mono": (1, None, cv2.COLOR_GRAY2BGR),
    "bgr": (3, cv2.COLOR_BGR2GRAY, None),
    "rgb": (3, cv2.COLOR_RGB2GRAY, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2GRAY, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2GRAY, cv2.COLOR_RGBA2BGR),
    "bayer_rggb": (1, cv2.COLOR_BayerBG2GRAY, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2GRAY, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2GRAY, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2GRAY, cv2.COLOR_BayerGB2BGR),
    "uyvy": (2, cv2.COLOR_YUV2GRAY_UYVY, cv2.COLOR_YUV2BGR_UYVY),
    "yuyv": (2, cv2.COLOR_YUV2GRAY_YUY2, cv2.COLOR_YUV2BGR_YUY2),
}
# A 16-bit image is contrast-stretched if in 8 bits it would have fewer grey levels than this
# between these percentiles.
MIN_GRAY_LEVELS, BAND_PERCENTILES = 48, (0.2, 99.8)
ALIASES = {
    "yuv422": "uyvy8",
    "uyvy": "uyvy8",
    "yuv422_yuy2": "yuyv8",
    "yuyv": "yuyv8",
    "8uc1": "mono8",
    "8uc3": "bgr8",
    "8uc4": "bgra8",
    "16uc1": "mono16",
}


@dataclass(frozen=True, eq=False)
class RawPixels:
    """An array (rows, columns, channels) of 8 or 16 bits, in one of the LAYOUTS."""

    array: Array
    layout: str

    @property
    def size(self) -> tuple[int, int]:
        return self.array.shape[1], self.array.shape[0]

    def gray(self, shrink: int = 1) -> Array:
        return DecodedPixels(self._converted(LAYOUTS[self.layout][1])).gray(shrink)

    def bgr(self) -> Array:
        return self._converted(LAYOUTS[self.layout][2])

    def _converted(self, conversion: int | None) -> Array:
        array = self.array if self.array.itemsize == 1 else _eight_bits(self.array)
        if conversion is not None:
            return cv2.cvtColor(np.ascontiguousarray(array), conversion)
        return np.array(array[..., 0] if array.shape[2] == 1 else array, order="C")


@dataclass(frozen=True, eq=False)
class PackedPixels:
    """A JPEG or PNG. `mosaic` is the Bayer layout of one that was packed before demosaicing."""

    content: bytes
    size: tuple[int, int]
    source: str
    mosaic: str | None = None

    def gray(self, shrink: int = 1) -> Array:
        # Only JPEG can shrink while decoding, by whole blocks, as `Intrinsics.shrunk` assumes.
        if self.content.startswith(JPEG_MAGIC) and not self.mosaic:
            return _decoded(self.content, REDUCED_GRAY[shrink], self.source)
        return _unpacked(self.content, self.source, self.mosaic).gray(shrink)

    def bgr(self) -> Array:
        return _unpacked(self.content, self.source, self.mosaic).bgr()


SizedPixels = RawPixels | PackedPixels | PlanarPixels


def message_pixels(message: Any, topic: str) -> SizedPixels:
    """From an Image or a CompressedImage that holds no video."""
    if not hasattr(message, "format"):
        return _raw_pixels(message, topic)
    content, form = bytes(message.data), message.format.lower()
    if "zstd" in form:
        return _raw_pixels(unpacked_zstd(content, topic), topic)
    if "compresseddepth" in form:
        raise InputError(f"{topic} holds depth, not pictures: choose a camera's topic with --image")
    size = declared_size(content)
    if size is None:
        raise InputError(
            f"{topic} holds {message.format!r:.40} data that is not a whole JPEG or PNG:"
            " republish the topic raw or as JPEG"
        )
    check_image_size(*size, topic)
    # The format reads "ORIGINAL; CODEC compressed TARGET". With a target,
    # the image is already demosaiced.
    bayer = re.search("bayer_(rggb|bggr|gbrg|grbg)(?!.*compressed +(mono|bgr|rgb))", form)
    return PackedPixels(content, size, f"an image on {topic}", bayer[0] if bayer else None)


def read_pixels(path: Path) -> RawPixels | PackedPixels:
    content = read_bytes(path, MAX_BYTES)
    if (size := declared_size(content)) is None:
        raise InputError(f"{path} is damaged, or not an image: save it as {FORMATS}")
    check_image_size(*size, path)
    if content.startswith((JPEG_MAGIC, PNG_MAGIC)):
        return PackedPixels(content, size, str(path))
    return _unpacked(content, str(path))


def _raw_pixels(message: Any, topic: str) -> RawPixels | PlanarPixels:
    encoding = message.encoding.lower()
    if encoding in PLANAR:
        return planar_pixels(message, topic)
    parts = re.fullmatch("(.*?)(8|16)", ALIASES.get(encoding, encoding))
    if not parts or parts[1] not in LAYOUTS:
        raise InputError(
            f"{topic} has the encoding {message.encoding!r}, which is depth or not supported:"
            " choose a mono, RGB, Bayer or YUV topic with --image"
        )
    width, height, channels = int(message.width), int(message.height), LAYOUTS[parts[1]][0]
    check_image_size(width, height, topic)
    if channels == 2 and (width % 2 or parts[2] != "8"):
        raise InputError(f"{topic} is YUV 4:2:2 with an odd width or depth: republish it as bgr8")
    kind = np.dtype("u1" if parts[2] == "8" else ">u2" if message.is_bigendian else "<u2")
    content, row = np.frombuffer(message.data, np.uint8), width * channels * kind.itemsize
    step = max(int(message.step), row)
    check_length((height - 1) * step + row, len(content), f"an image on {topic}")
    strides = (step, channels * kind.itemsize, kind.itemsize)
    return RawPixels(np.ndarray((height, width, channels), kind, content, 0, strides), parts[1])


def _eight_bits(array: Array) -> Array:
    """Sensors of 10, 12 or 14 bits fill only the low end of 16, so the top byte would be black."""
    array = array.astype(np.uint16)
    bits = max(8, int(array[..., :3].max()).bit_length())
    shift = bits + bits % 2 - 8
    # A thermal camera's counts fill a narrow band. Its hot and dead pixels must not widen that.
    stride = max(1, min(array.shape[:2]) // 100)
    low, high = np.percentile(array[::stride, ::stride, :3], BAND_PERCENTILES)
    if shift and high - low < MIN_GRAY_LEVELS << shift:
        gain = 255 / max(high - low, MIN_GRAY_LEVELS)
        return ((array.astype(np.float32) - low) * gain).round().clip(0, 255).astype(np.uint8)
    return (array >> shift).astype(np.uint8)


def _decoded(content: bytes, flags: int, source: str) -> Array:
    # Intrinsics belong to the sensor's rows and columns, however the camera was held.
    flags |= cv2.IMREAD_IGNORE_ORIENTATION
    try:
        array = cv2.imdecode(np.frombuffer(content, np.uint8), flags)
    except cv2.error:
        array = None
    if array is None or array.dtype not in (np.uint8, np.uint16):
        raise InputError(f"{source} is damaged, or not an image of 8 or 16 bits")
    return array


def _unpacked(content: bytes, source: str, mosaic: str | None = None) -> RawPixels:
    array = _decoded(content, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH, source)
    if array.ndim == 3:
        return RawPixels(array, "bgr")
    return RawPixels(array[..., None], mosaic or "mono")
