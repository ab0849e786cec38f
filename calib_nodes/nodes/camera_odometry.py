"""Publishes the camera's pose on `camera/odometry`. Each track has its own `frame_id` and scale."""

from collections import deque

from nav_msgs.msg import Odometry

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.messages import odometry_message
from calib_nodes.nodes.support.odometry import WAITING_POSES
from calib_nodes.nodes.support.sensors import Images
from calib_nodes.odometry.advice import NO_CAMERA_PATH
from calib_nodes.odometry.camera import CameraOdometry
from calib_nodes.odometry.tracker import ImageTracker
from calib_nodes.pipeline.load import overloaded
from calib_nodes.sensors.frames import Image

LOST_AFTER_NS = 2_000_000_000
# At walking pace and a lower frame rate, corners move too far between images to be tracked.
LEAST_HZ = 4.0


class CameraOdometryNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        own = self.settings.odometry
        self._tracker = ImageTracker(2 * own.features, own.image_width_px, own.max_gap_s)
        self._odometry = CameraOdometry(own)
        self._poses = self.create_publisher(Odometry, "camera/odometry", WAITING_POSES)
        self._last_ns = self._lost_ns = 0
        self._stamps_ns: deque[int] = deque(maxlen=10)
        self._images = Images(self, self._on_image)

    def _on_image(self, image: Image) -> None:
        self._stamps_ns.append(image.stamp_ns)
        step_ns, self._last_ns = image.stamp_ns - self._last_ns, image.stamp_ns
        self._lost_ns += step_ns if 0 < step_ns < LOST_AFTER_NS / 2 else 0
        seen = self._tracker.add(image)
        for pose in self._odometry.add(seen) if seen else ():
            self._poses.publish(odometry_message(pose, image.frame, self.run))
            self.status.progress, self._lost_ns = f"Track {pose.track + 1}.", 0
        if self._lost_ns > LOST_AFTER_NS:
            raise InputError(self._why_lost())

    def _why_lost(self) -> str:
        if self.drops.share:
            return overloaded(self.status.node).text
        span_s = (self._stamps_ns[-1] - self._stamps_ns[0]) / 1e9
        if span_s * LEAST_HZ < len(self._stamps_ns) - 1:
            return NO_CAMERA_PATH.text
        return (
            f"Under {LEAST_HZ:g} images a second come on {self._images.input.topic}, too few to "
            "follow: check the camera's rate, the computer's load and the DDS buffers."
        )


NODE = CameraOdometryNode
