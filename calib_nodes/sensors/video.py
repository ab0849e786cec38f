"""H.264, H.265 and other video, through PyAV: a topic's packets, or a file."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.h264 import LossWatch
from calib_nodes.sensors.image_headers import JPEG_MAGIC
from calib_nodes.sensors.limits import MAX_PIXELS, check_image_size
from calib_nodes.sensors.planar_pixels import PlanarPixels
from calib_nodes.sensors.stamps import SECOND_NS
from calib_nodes.sensors.transports import VIDEO_FORMAT, video_error

# FFmpeg's decoders, by the names that drivers give the stream or its encoder.
CODECS = {"h264": r"[hx]\.?264|avc", "hevc": r"[hx]\.?265|hevc", "vp8": "vp8", "vp9": "vp9"}
# The allowed demuxers. Without this list, FFmpeg would follow a playlist to other files and hosts.
CONTAINERS = "mov,matroska,avi,mpegts"
VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".mkv", ".webm", ".avi", ".mts", ".ts")
INSTALL = "`pip install av`, which is the extra `video`"
DECODER_OPTIONS = {"max_pixels": str(MAX_PIXELS)}
# Encoders send a keyframe at least this often: x264's default is every 250 frames.
MAX_SILENT_PACKETS = 600
# No decoder holds a picture back for more packets than this.
MAX_REORDERED = 64


def video_format(message: Any) -> str:
    """What the message calls its video. Empty if it holds a single image."""
    name = str(getattr(message, "format", getattr(message, "encoding", "")))
    if hasattr(message, "header") and (hasattr(message, "step") or hasattr(message, "format")):
        # A decoder's output may keep its source's name.
        is_jpeg = bytes(message.data[: len(JPEG_MAGIC)]) == JPEG_MAGIC
        return name if VIDEO_FORMAT.search(name) and not is_jpeg else ""
    return name or "unnamed"


def is_video_file(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES and path.is_file()


class VideoStream:
    """One topic's packets. Pictures come from the first keyframe on, and may come late."""

    def __init__(self, topic: str, name: str) -> None:
        self._topic, self._name = topic, f"{name:.40}"
        codec = next((c for c, names in CODECS.items() if re.search(names, name.lower())), None)
        if codec is None:
            raise video_error(topic, self._name)
        try:
            import av
        except ImportError:
            raise video_error(topic, self._name, f": {INSTALL}, or") from None
        self._av, self._planes = av, _Planes(topic)
        self._decoder: Any = av.CodecContext.create(codec, "r")
        self._decoder.options = {**DECODER_OPTIONS, "err_detect": "explode"}
        # The messages whose pictures are yet to come, by their number.
        self._waiting: dict[int, tuple[Any, int | None]] = {}
        self._count = self._silent_count = 0
        self._losses = LossWatch() if codec == "h264" else None
        # The packet numbers of the latest keyframe, and of the latest damage or loss.
        self._key_number, self._loss_number = 0, 1

    @property
    def has_gaps(self) -> bool:
        return self._loss_number > 1

    @property
    def undecodable(self) -> InputError:
        cure = " with no keyframe that can be decoded: have the camera repeat its keyframes, or"
        return video_error(self._topic, self._name, cure)

    def add(
        self, message: Any, arrival_ns: int | None
    ) -> list[tuple[Any, int | None, PlanarPixels]]:
        """Each finished picture, with the message that brought it and that message's arrival
        time.
        """
        self._count, self._silent_count = self._count + 1, self._silent_count + 1
        self._waiting[self._count] = message, arrival_ns
        self._waiting.pop(self._count - MAX_REORDERED, None)
        # An empty packet would end the stream.
        pictures = []
        if content := bytes(getattr(message, "data", b"")):
            packet = self._av.Packet(len(content))
            packet.update(content)
            packet.pts = self._count
            if self._losses and self._losses.follows_a_loss(content):
                self._note_loss()
            pictures = self._decoded(packet)
        if self._silent_count > MAX_SILENT_PACKETS:
            raise self.undecodable
        return pictures

    def finish(self) -> list[tuple[Any, int | None, PlanarPixels]]:
        return self._decoded(None)

    def _decoded(self, packet: Any) -> list[tuple[Any, int | None, PlanarPixels]]:
        try:
            frames = self._decoder.decode(packet)
        except self._av.FFmpegError:
            self._note_loss()
            return []
        pictures = []
        for frame in frames:
            if frame.is_corrupt or frame.pts not in self._waiting:
                self._note_loss()
                continue
            self._key_number = frame.pts if frame.key_frame else self._key_number
            if self._key_number >= self._loss_number:
                self._silent_count = 0
                pictures.append((*self._waiting.pop(frame.pts), self._planes.of(frame)))
        return pictures

    def _note_loss(self) -> None:
        """Record a loss, except before the first keyframe: a stream may be joined at any packet."""
        if self._key_number:
            self._loss_number = self._count


class VideoFile:
    def __init__(self, path: Path) -> None:
        try:
            import av
        except ImportError:
            raise InputError(f"{path} is a video: {INSTALL}") from None
        self.path, self._av = path, av
        first = next(self.pictures(), None)
        if first is None:
            raise InputError(f"{path} holds no video that can be decoded: copy or record it again")
        self.size = first[1].size
        self.count = sum(packet.size > 0 for packet in self._packets())

    def pictures(self) -> Iterator[tuple[int, PlanarPixels]]:
        """Each picture with its time since the first, in ns. Damaged pictures are left out."""
        planes, first_ns = _Planes(self.path), None
        for packet in self._packets():
            frames = []
            with suppress(self._av.FFmpegError):
                frames = packet.decode()
            for frame in (each for each in frames if each.pts is not None and not each.is_corrupt):
                time_ns = round(frame.pts * packet.stream.time_base * SECOND_NS)
                first_ns = time_ns if first_ns is None else first_ns
                yield time_ns - first_ns, planes.of(frame)

    def _packets(self) -> Iterator[Any]:
        """The video's packets, as far as the file can be read."""
        options = {"format_whitelist": CONTAINERS, **DECODER_OPTIONS}
        with (
            self.path.open("rb") as file,
            suppress(self._av.FFmpegError, OSError),
            self._av.open(file, "r", options=options, metadata_errors="replace") as container,
        ):
            for stream in container.streams.video[:1]:
                if stream.codec_context is not None:
                    check_image_size(stream.width or 1, stream.height or 1, self.path)
                    stream.codec_context.options = dict(DECODER_OPTIONS)
                    yield from container.demux(stream)


class _Planes:
    """Copies a frame of any pixel format out of the decoder, as nv12."""

    def __init__(self, source: object) -> None:
        from av.video.reformatter import VideoReformatter

        self._source, self._reformatter = source, VideoReformatter()

    def of(self, frame: Any) -> PlanarPixels:
        check_image_size(frame.width, frame.height, self._source)
        luma, chroma = self._reformatter.reformat(frame, format="nv12").planes
        return PlanarPixels(_copied(luma, 1)[..., 0], _copied(chroma, 2), 2)


def _copied(plane: Any, channels: int) -> Array:
    shape, strides = (plane.height, plane.width, channels), (plane.line_size, channels, 1)
    return np.ndarray(shape, np.uint8, plane, 0, strides).copy()
