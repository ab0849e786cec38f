"""A node's `points`, `image` and `camera_info`, as scans and images. Unnamed topics are found."""

from collections.abc import Callable
from typing import Any

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.inputs import Input
from calib_nodes.recordings.storage import Topic
from calib_nodes.recordings.topic_choice import camera_namespace, live_camera, live_lidar
from calib_nodes.sensors.cloud_messages import ScanDecoder
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.image_messages import ImageDecoder
from calib_nodes.sensors.intrinsics_files import calibrations_for


class Scans:
    def __init__(self, node: CalibNode, handle: Callable[[Scan], object], depth: int = 0) -> None:
        self._node, self._handle = node, handle
        self.input = Input(
            node, "points", self._decode, depth or node.settings.live.queue_frames, self._choose
        )
        self._decoder = ScanDecoder("")

    def _choose(self) -> list[str]:
        named = self._node.resolve_topic_name("points")
        if self.input.is_remapped or self._node.count_publishers(named):
            return [named]
        return [live_lidar(_published(self._node))]

    def _decode(self, message: Any, arrival_ns: int) -> None:
        if self._decoder.topic != self.input.topic:
            self._decoder = ScanDecoder(self.input.topic)
        scan = self._decoder.decode(message, arrival_ns)
        self.input.frame = scan.frame
        if len(scan.points):
            self._handle(scan)


class Images:
    def __init__(self, node: CalibNode, handle: Callable[[Image], object], depth: int = 0) -> None:
        self._node, self._handle = node, handle
        self.input = Input(
            node, "image", self._decode, depth or node.settings.live.queue_frames, self._choose
        )
        file = node.path("intrinsics")
        self._from_file = calibrations_for([file], [self.input.topic], [])[0] if file else None
        self._decoder = ImageDecoder("", self._from_file)
        self._info_message = None
        if file is None:
            self._info = Input(
                node, "camera_info", self._on_info, 1, self._choose_info, steady=False
            )

    def _choose(self) -> list[str]:
        named = self._node.resolve_topic_name("image")
        if self.input.is_remapped or self._node.count_publishers(named):
            return [named, f"{named}/compressed"]
        return [live_camera(_published(self._node))]

    def _choose_info(self) -> list[str]:
        named = self._node.resolve_topic_name("camera_info")
        beside = f"{camera_namespace(self.input.topic)}/camera_info"
        topics = [named] if self._info.is_remapped else [beside, named]
        if not any(map(self._node.count_publishers, topics)):
            raise InputError(
                f"No CameraInfo comes on {topics[0]}: give camera_info:= or intrinsics:="
            )
        return topics

    def _on_info(self, message: Any, arrival_ns: int) -> None:
        self._info_message = message

    def _decode(self, message: Any, arrival_ns: int) -> None:
        if self._decoder.topic != self.input.topic:
            self._decoder = ImageDecoder(self.input.topic, self._from_file)
        if self._info_message is not None:
            self._decoder.set_camera_info(self._info_message)
            self._info_message = None
        image = self._decoder.decode(message, arrival_ns)
        if image is None:
            raise InputError(
                f"{self.input.topic} comes without CameraInfo: give camera_info:= or intrinsics:=."
            )
        self.input.frame = image.frame
        self._handle(image)


def _published(node: CalibNode) -> list[Topic]:
    """Less the suite's own."""
    return [
        Topic(name, kinds[0], 1)
        for name, kinds in node.get_topic_names_and_types()
        if not name.startswith(node.get_namespace() + "/") and node.count_publishers(name)
    ]
