"""Image messages and their CameraInfo to images. Those of rosbags and rclpy are read alike."""

from dataclasses import replace
from typing import Any

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.sensors.camera_calibration import CameraCalibration, is_rectified
from calib_nodes.sensors.frames import Image
from calib_nodes.sensors.pixels import SizedPixels, message_pixels
from calib_nodes.sensors.stamps import StampSource, add_note, header_frame
from calib_nodes.sensors.video import VideoStream, video_format


class ImageDecoder:
    """Decodes one topic. Images of one size share the `Intrinsics` that were first made for it."""

    def __init__(self, topic: str, calibration: CameraCalibration | None = None) -> None:
        self.topic = topic
        self.notes: list[str] = []
        # Set this to override the messages' frame name.
        self.frame: str | None = None
        self.calibration = calibration
        self._intrinsics: Intrinsics | None = None
        self._stamps = StampSource(topic, self.notes)
        self._video: VideoStream | None = None

    def add(self, message: Any, arrival_ns: int | None = None) -> list[Image]:
        """The decoded images: none until the intrinsics are known. Video may lag some messages."""
        if not (name := video_format(message)):
            return self._images(message, arrival_ns, message_pixels(message, self.topic))
        self._video = self._video or VideoStream(self.topic, name)
        pictures = self._video.add(message, arrival_ns)
        if self._video.has_gaps:
            add_note(
                self.notes,
                f"Packets on {self.topic} were lost or damaged. The pictures up to each next"
                " keyframe were left out.",
            )
        return [image for picture in pictures for image in self._images(*picture)]

    def finish(self) -> list[Image]:
        pictures = self._video.finish() if self._video else []
        return [image for picture in pictures for image in self._images(*picture)]

    def _images(self, message: Any, arrival_ns: int | None, pixels: SizedPixels) -> list[Image]:
        if self.calibration is None:
            return []
        known = self._intrinsics
        if known is None or (known.width, known.height) != pixels.size:
            known = self.calibration.intrinsics(pixels.size, is_rectified(self.topic))
            known = self._intrinsics = replace(known, topic=self.topic)
        frame = self.frame or header_frame(message) or "camera"
        return [Image(self._stamps.stamp_ns(message, arrival_ns), frame, known, pixels, arrival_ns)]
