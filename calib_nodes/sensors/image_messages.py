"""Image messages and their CameraInfo to images. Those of rosbags and rclpy are read alike."""

from dataclasses import replace
from typing import Any

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.sensors.camera_calibration import CameraCalibration, is_rectified
from calib_nodes.sensors.frames import Image
from calib_nodes.sensors.pixels import message_pixels
from calib_nodes.sensors.stamps import StampSource


class ImageDecoder:
    """Decodes one topic. The first `calibration` that fits stays, so images share `Intrinsics`."""

    def __init__(self, topic: str, calibration: CameraCalibration | None = None) -> None:
        self.topic = topic
        self.notes: list[str] = []
        # Set this to name the frame otherwise than the messages do.
        self.frame: str | None = None
        self.calibration = calibration
        self._intrinsics: Intrinsics | None = None
        self._stamps = StampSource(topic, self.notes)

    def decode(self, message: Any, arrival_ns: int | None = None) -> Image | None:
        """None until the intrinsics are known."""
        pixels = message_pixels(message, self.topic)
        if self.calibration is None:
            return None
        known = self._intrinsics
        if known is None or (known.width, known.height) != pixels.size:
            known = self.calibration.intrinsics(pixels.size, is_rectified(self.topic))
            known = self._intrinsics = replace(known, topic=self.topic)
        frame = self.frame or message.header.frame_id.lstrip("/") or "camera"
        return Image(self._stamps.stamp_ns(message, arrival_ns), frame, known, pixels, arrival_ns)
