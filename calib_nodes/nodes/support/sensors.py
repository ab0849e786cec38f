"""Decodes `points`, `image` and `camera_info`, and finds their topics if they are not remapped."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.graph import Graph
from calib_nodes.nodes.support.inputs import Input
from calib_nodes.recordings.camera_choice import Camera, as_published, with_own_frames
from calib_nodes.recordings.live_choice import live_camera, live_lidar
from calib_nodes.recordings.topic_choice import (
    INFO_KIND,
    check_is_not_packets,
    check_is_readable,
    info_topic,
    is_planar,
    lidar_candidates,
    lidar_topics,
    topics_of,
)
from calib_nodes.recordings.topic_names import camera_namespace
from calib_nodes.sensors.camera_calibration import from_camera_info, is_rectified
from calib_nodes.sensors.cloud_messages import ScanDecoder
from calib_nodes.sensors.cloud_units import check_metres
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.image_messages import ImageDecoder
from calib_nodes.sensors.intrinsics_files import calibrations_for
from calib_nodes.sensors.laser_scans import LASER_SCAN
from calib_nodes.sensors.settings import AUTO
from calib_nodes.sensors.shared_topic import FrameWatch
from calib_nodes.sensors.stamps import header_frame
from calib_nodes.sensors.transports import READ_TRANSPORTS, base_topic
from calib_nodes.sensors.video import video_format

# The first images wait at most this long for the other sensors' frame names, to avoid a clash.
NAMING_PATIENCE_S = 1.0
SCAN_PATIENCE_S = 2.0


class Scans:
    """One lidar's input. The `rig` node has several, and gives each its `topic`."""

    def __init__(
        self, node: CalibNode, handle: Callable[[Scan], object], depth: int = 0, topic: str = ""
    ) -> None:
        self._node, self._handle, self._graph, self._topic = node, handle, Graph(node), topic
        depth = depth or node.settings.live.queue_frames
        self.input = Input(node, topic or "points", self._decode, depth, self._choose)
        self._decoder, self._frames = ScanDecoder(""), FrameWatch()
        # None until a scan has come.
        self._is_planar: bool | None = None
        self._scan_found_s = 0.0
        self._unit_is_known = node.settings.sensors.cloud_unit != AUTO

    @property
    def notes(self) -> list[str]:
        return list(filter(None, [*self._decoder.notes, self._decoder.sweep_note]))

    def _choose(self) -> list[str]:
        named, graph = self._node.resolve_topic_name(self.input.name), self._graph.refresh()
        if named in graph.topics:
            check_is_not_packets(graph.topics[named])
        if self._topic or self.input.is_remapped or self._node.count_publishers(named):
            return [named]
        return [self._found(graph)]

    def _found(self, graph: Graph) -> str:
        """Chooses the lidar, and never switches between 2D and 3D.

        A 2D lidar is chosen only after a wait, since a 3D one may be slower to start.
        """
        if self._is_planar is False and not lidar_candidates(graph):
            return self.input.topic
        topic = live_lidar(graph)
        is_scan = graph.topics[topic].kind == LASER_SCAN
        if self._is_planar and topic != self.input.topic and not is_planar(graph, topic):
            raise InputError(
                f"A 3D lidar has started on {topic}, but the 2D lidar on {self.input.topic} is in"
                " use: launch again, with points:=TOPIC"
            )
        self._scan_found_s = (self._scan_found_s or time.monotonic()) * is_scan
        if is_scan and time.monotonic() - self._scan_found_s < SCAN_PATIENCE_S:
            raise InputError(f"Waiting to see whether {topic} is the only lidar")
        return topic

    def _decode(self, message: Any, arrival_ns: int) -> None:
        if self._decoder.topic != self.input.topic:
            self._decoder = ScanDecoder(self.input.topic, self._node.settings.sensors)
        self._frames.check(message, self.input.topic)
        self.input.frame = header_frame(message) or "lidar"
        for scan in self._decoder.add(message, arrival_ns):
            self._is_planar = scan.is_planar
            if not self._unit_is_known:
                check_metres(scan, self.input.topic)
                self._unit_is_known = True
            self._handle(scan)


class Images:
    """One camera's input. The `rig` node has several, and gives each a `topic` and a `file`."""

    def __init__(
        self,
        node: CalibNode,
        handle: Callable[[Image], object],
        depth: int = 0,
        topic: str = "",
        file: Path | None = None,
    ) -> None:
        self._node, self._handle, self._graph, self._topic = node, handle, Graph(node), topic
        depth = depth or node.settings.live.queue_frames
        self.input = Input(
            node, topic or "image", self._decode, depth, self._choose, holds_video=video_format
        )
        self._file = file if topic else node.path("intrinsics")
        self._model = node.settings.sensors.lens_model
        self._file_notes: list[str] = []
        self._frame_notes: list[str] = []
        self._decoder, self._frames = self._new_decoder(self.input.topic), FrameWatch()
        # The image topic and the CameraInfo topic that the decoder is for.
        self._decoding, self._info_from = ("", ""), ""
        self._info_message: Any = None
        self._info_read: Any = None
        self._stated_frame, self._first_image_s, self._named_for = "", 0.0, ("", "", -1)
        if self._file is None:
            name = f"{camera_namespace(topic)}/camera_info" if topic else "camera_info"
            self._info = Input(node, name, self._on_info, 1, self._choose_info, steady=False)

    @property
    def notes(self) -> list[str]:
        decoder = self._decoder
        lens = decoder.calibration.notes(is_rectified(decoder.topic)) if decoder.calibration else []
        return [*self._frame_notes, *self._file_notes, *lens, *decoder.notes]

    @property
    def _lens_arguments(self) -> str:
        """The launch arguments that give a lens. rig.launch.xml has no `camera_info`."""
        return "intrinsics:=" if self._topic else "camera_info:= or intrinsics:="

    def _new_decoder(self, topic: str) -> ImageDecoder:
        """A file may hold several cameras, which are told apart by their topics."""
        self._file_notes, files = [], [self._file] if self._file else []
        given = calibrations_for(files, [topic] * len(files), self._file_notes, self._model)
        return ImageDecoder(topic, *given)

    def _choose(self) -> list[str]:
        named, graph = self._node.resolve_topic_name(self.input.name), self._graph.refresh()
        try:
            # Request the other sensors' first messages now, so that they arrive with the first
            # image.
            graph.awaits(self._other_sensors())
            if not (self._topic or self.input.is_remapped or self._node.count_publishers(named)):
                return [live_camera(graph, self._model, has_file=self._file is not None)]
        finally:
            graph.peek()
        ways = [named + transport for transport in READ_TRANSPORTS]
        if not any(map(self._node.count_publishers, ways[1:])):
            for topic in graph.topics.values():
                if named in (topic.name, base_topic(topic.name)):
                    check_is_readable(topic)
        return ways

    def _choose_info(self) -> list[str]:
        named, image = self._node.resolve_topic_name(self._info.name), self.input.topic
        found = info_topic(self._graph, image, self._stated_frame)
        beside = found or f"{camera_namespace(image)}/camera_info"
        topics = [named] if self._info.is_remapped else [beside, named]
        if not any(map(self._node.count_publishers, topics)):
            raise InputError(f"No CameraInfo comes on {topics[0]}: give {self._lens_arguments}")
        return topics

    def _on_info(self, message: Any, arrival_ns: int) -> None:
        self._info_message, self._info_from = message, self._info.topic

    def _decode(self, message: Any, arrival_ns: int) -> None:
        topic, self._stated_frame = self.input.topic, header_frame(message)
        self._frames.check(message, topic)
        info = self._info.topic if self._file is None else ""
        if self._decoding != (topic, info):
            # The stored CameraInfo may belong to the camera's other image topic.
            self._info_message = self._info_message if self._info_from == info else None
            self._decoding, self._decoder = (topic, info), self._new_decoder(topic)
            self._named_for, self._info_read = ("", "", -1), None
        if self._info_message is not None and self._info_message is not self._info_read:
            self._info_read = self._info_message
            calibration = from_camera_info(self._info_read, f"the CameraInfo of {topic}")
            self._decoder.calibration = calibration.as_model(self._model)
            # The rig node has many inputs, so it unsubscribes once it has a calibrated CameraInfo.
            self._info.is_wanted = not (self._topic and calibration.K.any())
        if self._decoder.calibration is not None and not self._has_named_frame():
            return
        images = self._decoder.add(message, arrival_ns)
        if self._decoder.calibration is None:
            raise InputError(f"{topic} comes without CameraInfo: give {self._lens_arguments}.")
        for image in images:
            self.input.frame = image.frame
            self._handle(image)

    def _has_named_frame(self) -> bool:
        graph, topic = self._graph, self._decoder.topic
        if self._named_for == (topic, self._stated_frame, graph.version):
            return True
        self._first_image_s = self._first_image_s or time.monotonic()
        is_early = time.monotonic() - self._first_image_s < NAMING_PATIENCE_S
        if is_early and graph.awaits(self._other_sensors()):
            return False
        self._named_for, notes = (topic, self._stated_frame, graph.version), list[str]()
        # As for a bag, a stereo baseline comes from the CameraInfo, even if a file gives the lens.
        published = as_published(graph, topic, self._model).calibration
        camera = Camera(topic, self._stated_frame, published or self._decoder.calibration)
        lidars = [each.frame for each in self._node.inputs if each.name == "points"]
        self._decoder.frame = with_own_frames(graph, [camera], lidars, notes)[0].frame
        self._frame_notes = notes
        return True

    def _other_sensors(self) -> list[str]:
        return [*lidar_topics(self._graph), *topics_of(self._graph, INFO_KIND)]
