"""Draws the cloud on the image, and colours the cloud, under the present result."""

import time
from types import SimpleNamespace

import numpy as np
from message_filters import ApproximateTimeSynchronizer, SimpleFilter
from sensor_msgs import msg
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from calib_nodes.arrays import Array
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.nodes.support import messages
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.frames import LatestResult
from calib_nodes.nodes.support.sensors import Images, Scans
from calib_nodes.results.colouring import colour_points
from calib_nodes.results.overlay import draw_banner, draw_points
from calib_nodes.results.pictures import fitted
from calib_nodes.sensors.frames import Image, Scan

SYNC_FRAMES, SYNC_SLOP_S = 10, 0.06
# With no scan to match for this long, the image is shown alone, for the guidance on it.
ALONE_S = 1.5
MAX_WIDTH_PX = 1280
VIEW_FRAME = "calib_view"


class OverlayNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._result = LatestResult(self)
        self._guidance, self._drawn_at = "", 0.0
        self._image = self.create_publisher(msg.Image, "overlay/image", 1)
        self._points = self.create_publisher(msg.PointCloud2, "overlay/points", 1)
        self._anchored = False
        self._last_ns = 0
        self._synchronise()
        Scans(self, self._on_scan, depth=2)
        Images(self, self._on_image, depth=2)
        self.listen(String, "guidance", self._on_guidance, latched())

    def _synchronise(self) -> None:
        self._sources = (SimpleFilter(), SimpleFilter())
        self._pairs = ApproximateTimeSynchronizer(list(self._sources), SYNC_FRAMES, SYNC_SLOP_S)
        self._pairs.registerCallback(lambda scan, image: self._draw(scan.frame, image.frame))

    def _on_guidance(self, message: String) -> None:
        self._guidance = message.data

    def _on_scan(self, scan: Scan) -> None:
        if not self._anchored and self._points.get_subscription_count():
            # RViz's fixed frame has to have a name that is known beforehand.
            joint = messages.joint_message(FixedJoint(scan.frame, VIEW_FRAME, np.eye(4)))
            self.create_publisher(TFMessage, "/tf_static", latched()).publish(
                TFMessage(transforms=[joint])
            )
            self._anchored = True
        if scan.stamp_ns < self._last_ns:
            # After a bag has looped, the old stamps would crowd the new ones out for ever.
            self._synchronise()
        self._last_ns = scan.stamp_ns
        middle_s = 0.0 if scan.time_s is None else float(scan.time_s[::100].mean())
        self._offer(0, scan, middle_s)

    def _on_image(self, image: Image) -> None:
        row, image = self._result.row(image.frame), self._result.with_lens(image)
        self._offer(1, image, (row and row.time_offset_s) or 0.0)
        if time.monotonic() - self._drawn_at > ALONE_S + 1 / self.settings.live.overlay_hz:
            self._draw(None, image)

    def _offer(self, source: int, frame: Scan | Image, later_s: float) -> None:
        header = messages.header("", max(frame.stamp_ns + round(later_s * 1e9), 0))
        self._sources[source].signalMessage(SimpleNamespace(header=header, frame=frame))

    def _draw(self, scan: Scan | None, image: Image) -> None:
        if time.monotonic() - self._drawn_at < 1 / self.settings.live.overlay_hz:
            return
        self._drawn_at, row, lens = (
            time.monotonic(),
            self._result.row(image.frame),
            image.intrinsics,
        )
        T = row.T_target_source if row else None
        if self._points.get_subscription_count() and scan is not None and T is not None:
            seen, rgb = colour_points(image.pixels.bgr(), scan.points, T, lens)
            self._points.publish(
                messages.cloud_message(scan.points[seen], scan.frame, scan.stamp_ns, rgb)
            )
        if self._image.get_subscription_count():
            canvas: Array = image.pixels.bgr()
            canvas = (
                canvas.copy()
                if scan is None or T is None
                else draw_points(canvas, scan.points, T, lens)
            )
            canvas = fitted(canvas, MAX_WIDTH_PX)
            draw_banner(canvas, self._guidance)
            self._image.publish(messages.image_message(canvas, image.frame, image.stamp_ns))


NODE = OverlayNode
