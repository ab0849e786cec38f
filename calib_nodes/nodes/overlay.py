"""Draws the cloud on the image, and colours the cloud, under the present result."""

import array
import time
from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
from lidar_camera_calib.msg import Preview, Progress
from message_filters import ApproximateTimeSynchronizer, SimpleFilter
from sensor_msgs import msg
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from calib_nodes.arrays import Array
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.methods.evidence import Mark
from calib_nodes.nodes.support import messages
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.latest_result import LatestResult
from calib_nodes.nodes.support.latest_stop import LatestStop
from calib_nodes.nodes.support.sensors import Images, Scans
from calib_nodes.results.banner import draw_banner, draw_goals
from calib_nodes.results.colouring import colour_points
from calib_nodes.results.overlay import overlaid
from calib_nodes.results.pictures import encoded
from calib_nodes.results.plan import plan_view
from calib_nodes.sensors.frames import Image, Scan

SYNC_FRAMES, SYNC_SLOP_S = 10, 0.06
# If no scan has matched an image for this long, the image is shown alone, with the guidance.
ALONE_S = 1.5
MAX_WIDTH_PX, MAX_SCAN_POINTS = 1280, 50_000
# These limits suit a phone on the robot's wireless network.
PREVIEW_WIDTH_PX, PREVIEW_HZ, PREVIEW_BYTES_S = 960, 2.0, 200_000
VIEW_FRAME = "calib_view"


class OverlayNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._result, self._stop = LatestResult(self), LatestStop(self)
        self._guidance, self._progress = "", Progress()
        self._period_s = 1 / self.settings.live.overlay_hz
        self._drawn_at = self._scan_due = self._preview_due = 0.0
        self._image = self.create_publisher(msg.Image, "overlay/image", 1)
        self._points = self.create_publisher(msg.PointCloud2, "overlay/points", 1)
        self._raw = self.create_publisher(msg.PointCloud2, "overlay/scan", 1)
        self._preview = self.create_publisher(Preview, "overlay/preview", 1)
        self._anchored = False
        self._last_scan: Scan | None = None
        self._synchronise()
        Scans(self, self._on_scan, depth=2)
        Images(self, self._on_image, depth=2)
        self.listen(String, "guidance", self._on_guidance, latched())
        self.listen(Progress, "progress", self._on_progress, latched())

    def reset(self) -> None:
        self._stop.reset()

    def wants_input(self) -> bool:
        """Inputs are taken only while an output has a subscriber, since decoding them is costly."""
        outputs = (self._image, self._points, self._raw, self._preview)
        return any(output.get_subscription_count() for output in outputs)

    def _synchronise(self) -> None:
        self._sources = (SimpleFilter(), SimpleFilter())
        self._pairs = ApproximateTimeSynchronizer(list(self._sources), SYNC_FRAMES, SYNC_SLOP_S)
        self._pairs.registerCallback(lambda scan, image: self._draw(scan.frame, image.frame))

    def _on_guidance(self, message: String) -> None:
        self._guidance = message.data

    def _on_progress(self, message: Progress) -> None:
        self._progress = message

    def _on_scan(self, scan: Scan) -> None:
        watched = self._raw.get_subscription_count()
        if not self._anchored and (watched or self._points.get_subscription_count()):
            # The RViz file must name its fixed frame, but the lidar's frame is not known in
            # advance.
            joint = messages.joint_message(FixedJoint(scan.frame, VIEW_FRAME, np.eye(4)))
            self.create_publisher(TFMessage, "/tf_static", latched()).publish(
                TFMessage(transforms=[joint])
            )
            self._anchored = True
        if watched and time.monotonic() > self._scan_due:
            self._scan_due = time.monotonic() + self._period_s
            self._raw.publish(messages.cloud_message(_thinned(scan), scan.frame, scan.stamp_ns))
        if self._last_scan and scan.stamp_ns < self._last_scan.stamp_ns:
            # After a bag has looped, the synchroniser would keep the old, later stamps, and drop
            # all new ones.
            self._synchronise()
        self._last_scan = scan
        middle_s = 0.0 if scan.time_s is None else float(scan.time_s[::100].mean())
        self._offer(0, scan, middle_s)

    def _on_image(self, image: Image) -> None:
        row, image = self._result.row(image.frame), self._result.with_lens(image)
        self._offer(1, image, (row and row.time_offset_s) or 0.0)
        if row is None or time.monotonic() - self._drawn_at > ALONE_S + self._period_s:
            self._draw(None, image)

    def _offer(self, source: int, frame: Scan | Image, later_s: float) -> None:
        header = messages.header("", max(frame.stamp_ns + round(later_s * 1e9), 0))
        self._sources[source].signalMessage(SimpleNamespace(header=header, frame=frame))

    def _draw(self, scan: Scan | None, image: Image) -> None:
        if time.monotonic() - self._drawn_at < self._period_s:
            return
        self._drawn_at, row = time.monotonic(), self._result.row(image.frame)
        T, points = row.T_target_source if row else None, scan.points if scan else np.zeros((0, 3))
        if self._points.get_subscription_count() and scan is not None and T is not None:
            seen, rgb = colour_points(image.pixels.bgr(), points, T, image.intrinsics)
            self._points.publish(
                messages.cloud_message(points[seen], scan.frame, scan.stamp_ns, rgb)
            )
        for_page = self._preview.get_subscription_count() and self._drawn_at > self._preview_due
        for_rviz = self._image.get_subscription_count()
        stop, marks = self._stop.shown_in(image) if for_page or for_rviz else ("", [])
        if for_rviz:
            canvas = overlaid(image, points, marks, T, MAX_WIDTH_PX)
            standing = "done" if self._progress.done else self._progress.verdict
            draw_banner(canvas, self._guidance, standing)
            draw_goals(canvas, [(g.name, g.count, g.wanted) for g in self._progress.goals])
            self._image.publish(messages.image_message(canvas, image.frame, image.stamp_ns))
        if for_page:
            self._send_preview(image, points, marks, T, stop)

    def _send_preview(
        self, image: Image, points: Array, marks: Sequence[Mark], T: Array | None, stop: str
    ) -> None:
        preview, canvas = Preview(stop=stop), overlaid(image, points, marks, T, PREVIEW_WIDTH_PX)
        preview.image.header = messages.header(image.frame, image.stamp_ns)
        preview.image.format, preview.image.data = "jpeg", array.array("B", encoded(canvas, ".jpg"))
        if T is None and self._last_scan is not None:
            preview.plan = array.array("B", encoded(plan_view(_thinned(self._last_scan)), ".jpg"))
        self._preview.publish(preview)
        sending_s = (len(preview.image.data) + len(preview.plan)) / PREVIEW_BYTES_S
        self._preview_due = self._drawn_at + max(sending_s, 1 / PREVIEW_HZ)


def _thinned(scan: Scan) -> Array:
    """A random subset, as a fixed stride would pick some rings and skip others."""
    if len(scan.points) <= MAX_SCAN_POINTS:
        return scan.points
    return scan.points[np.random.default_rng(0).integers(len(scan.points), size=MAX_SCAN_POINTS)]


NODE = OverlayNode
