"""Finds the edges of the boxes and the room at each stop, unaided or by the user's clicks."""

import numpy as np
from geometry_msgs.msg import PointStamped
from lidar_camera_calib.srv import ClickCorners
from rclpy.qos import QoSProfile

from calib_nodes.geometry.poses import transform
from calib_nodes.methods.boxes.diagnostics import (
    NO_EDGE,
    NO_GUESS,
    NO_MATCH,
    NO_STOP,
    NOT_AT_CLICK,
)
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.nodes.support.frames import StaticFrames
from calib_nodes.nodes.support.target_node import TargetNode
from calib_nodes.pipeline.job import Job


class TrihedronNode(TargetNode):
    stage: TrihedronStage

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._static = StaticFrames(self)
        self.serve(ClickCorners, "click_corners", self._on_pixels)
        self.listen(PointStamped, "/clicked_point", self._on_point, QoSProfile(depth=5))

    def job(self) -> Job:
        return Job("trihedron")

    def _on_pixels(self, request: ClickCorners.Request, reply: ClickCorners.Response) -> None:
        pixels = np.array([[pixel.u, pixel.v] for pixel in request.pixels]).reshape(-1, 2)
        if self.latest is None:
            reply.message = NO_STOP
            return
        name, lens = request.view or self.latest.name, self.latest.image.intrinsics
        if name not in self.stage.view_names:
            reply.message = (
                f"There is no view {name!r}: choose from {', '.join(self.stage.view_names)}."
            )
        elif not ((pixels >= 0) & (pixels < [lens.width, lens.height])).all():
            reply.message = f"A pixel lies outside the {lens.width}x{lens.height} image."
        else:
            self.stage.add_click(name, pixels)
            self.measure()
            reply.matched = self.stage.count_matched_corners(name)
            hit = all(self.stage.has_match_at_pixel(name, pixel) for pixel in pixels)
            reply.success, reply.message = hit and reply.matched > 0, self._answer(name, hit)

    def _on_point(self, click: PointStamped) -> None:
        tree, frame = self._static.tree, click.header.frame_id.lstrip("/")
        if self.latest is None:
            answer = NO_STOP
        elif not tree.connects(lidar := self.latest.scan.frame, frame):
            answer = f"No static TF joins {frame} to {lidar}: make that RViz's fixed frame."
        else:
            name, place = self.latest.name, click.point
            point = transform(tree.lookup(lidar, frame), np.array([place.x, place.y, place.z]))
            self.stage.add_cloud_click(name, point)
            self.measure()
            answer = self._answer(name, self.stage.has_match_at_point(name, point))
        self.get_logger().info(f"Clicked point: {answer}")

    def _answer(self, view_name: str, hit: bool) -> str:
        if self.guess is None:
            return NO_GUESS
        found = self.stage.describe(view_name)
        return found if hit or found in (NO_EDGE, NO_MATCH) else f"{found} {NOT_AT_CLICK}"


NODE = TrihedronNode
