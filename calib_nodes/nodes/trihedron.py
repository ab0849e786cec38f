"""Matches the edges of the boxes and the room at each stop, with the user's clicks as hints."""

import numpy as np
from geometry_msgs.msg import PointStamped
from lidar_camera_calib.srv import ClickCorners
from rclpy.qos import QoSProfile

from calib_nodes.diagnostic import has
from calib_nodes.geometry.poses import transform
from calib_nodes.methods.boxes.diagnostics import (
    NO_EDGE,
    NO_GUESS,
    NO_MATCH,
    NO_STOP,
    NOT_AT_CLICK,
)
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.nodes.support.target_node import TargetNode
from calib_nodes.pipeline.job import Job

NOT_YET = "It will be searched once the drive gives a first estimate."


class TrihedronNode(TargetNode):
    stage: TrihedronStage
    searches_near_tf = True

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.serve(ClickCorners, "click_corners", self._on_pixels)
        self.listen(PointStamped, "/clicked_point", self._on_point, QoSProfile(depth=5))

    def job(self) -> Job:
        return Job("trihedron")

    def describe(self, view_name: str) -> str:
        return super().describe(view_name) if self.guess else NOT_YET

    def _on_pixels(self, request: ClickCorners.Request, reply: ClickCorners.Response) -> None:
        pixels = np.array([[pixel.u, pixel.v] for pixel in request.pixels]).reshape(-1, 2)
        view = self.view_named(request.view)
        name, lens = view.name, view.image.intrinsics
        if not ((pixels >= 0) & (pixels < [lens.width, lens.height])).all():
            reply.message = f"A pixel lies outside the {lens.width}x{lens.height} image."
        else:
            self.stage.add_click(name, pixels)
            self.measure()
            reply.matched = self.stage.count_matched_corners(name)
            hit = all(self.stage.has_match_at_pixel(name, pixel) for pixel in pixels)
            reply.success, reply.message = hit and reply.matched > 0, self._answer(name, hit)

    def _on_point(self, click: PointStamped) -> None:
        tree, frame = self.static.tree, click.header.frame_id.lstrip("/")
        if self.latest is None:
            answer = NO_STOP.text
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
            return NO_GUESS.text
        found = self.stage.outcome(view_name)
        return found.text if hit or has([found], NO_EDGE, NO_MATCH) else f"{found} {NOT_AT_CLICK}"


NODE = TrihedronNode
