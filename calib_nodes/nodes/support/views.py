"""Converts a stage's views and drawings to messages, and back."""

import array
import json
from typing import Any

import numpy as np
from lidar_camera_calib import msg

from calib_nodes.methods.evidence import Evidence, Mark, Plot, Series, Table
from calib_nodes.nodes.support.messages import cloud_message, header, lens_from, sensor_lens_message
from calib_nodes.results.pictures import encoded
from calib_nodes.sensors.cloud_messages import ScanDecoder
from calib_nodes.sensors.frames import Image, Scan, View
from calib_nodes.sensors.pixels import message_pixels

MAX_VIEW_POINTS = 30_000


def view_message(view: View, run: int) -> msg.View:
    image, lens, points = view.image, view.image.intrinsics, view.scan.points
    message = msg.View(run=run, name=view.name, lens=sensor_lens_message(lens))
    message.image.header, message.image.format = header(image.frame, image.stamp_ns), "jpeg"
    message.image.data = array.array("B", encoded(image.pixels.bgr(), ".jpg"))
    kept = np.random.default_rng(0).permutation(len(points))[:MAX_VIEW_POINTS]
    message.points = cloud_message(points[kept], view.scan.frame, view.scan.stamp_ns)
    return message


def view_from(message: msg.View) -> View:
    frame, pixels = message.image.header.frame_id, message_pixels(message.image, "views")
    image = Image(0, frame, lens_from(message.lens), pixels)
    if not message.points.width:
        return View(message.name, Scan(0, "", np.zeros((0, 3))), image)
    return View(message.name, ScanDecoder("views").decode(message.points), image)


def drawings_from(message: msg.Findings) -> Evidence:
    data = json.loads(message.drawings or "{}")

    def mark(lidar_lines: list[Any], image_lines: list[Any], **rest: Any) -> Mark:
        return Mark(
            lidar_lines=tuple(map(np.array, lidar_lines)),
            image_lines=tuple(map(np.array, image_lines)),
            **rest,
        )

    def plot(series: list[dict[str, Any]], **rest: Any) -> Plot:
        return Plot(
            series=tuple(Series(s["label"], np.array(s["xy"]), s["style"]) for s in series), **rest
        )

    return Evidence(
        marks=tuple(mark(**each) for each in data.get("marks", ())),
        plots=tuple(plot(**each) for each in data.get("plots", ())),
        tables=tuple(Table(**each) for each in data.get("tables", ())),
    )
