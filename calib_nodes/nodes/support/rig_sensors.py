"""Finds all of a robot's lidars, cameras, IMUs and wheel odometry, and subscribes to them."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.graph import Graph
from calib_nodes.nodes.support.inputs import Input
from calib_nodes.nodes.support.sensors import Images, Scans
from calib_nodes.recordings.imu_choice import IMU, imu_topics
from calib_nodes.recordings.ins import ODOMETRY
from calib_nodes.recordings.left_out import left_out_sensors
from calib_nodes.recordings.live_choice import live_cameras
from calib_nodes.recordings.sensor_frames import own_frame
from calib_nodes.recordings.topic_choice import (
    frame_of,
    is_planar,
    lidar_candidates,
    lidar_topics,
    scanner_topics,
    topics_of,
)
from calib_nodes.recordings.wheels import WheelLog, wheel_topic
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.imu import ImuDecoder, ImuReading
from calib_nodes.sensors.laser_scans import LASER_SCAN

LOOK_S = 0.25
# After the first sensor's first message, the others get this long to send theirs.
PATIENCE_S = 3.0
# A solve slows the intake for some seconds, so a rig's queues are this many times the usual.
QUEUE_TIMES = 4
# An hour at 50 Hz.
WHEEL_POSES = 180_000
# Ten seconds at 200 Hz. Unlike a lost frame, a lost reading leaves a gap in the integration.
WAITING_READINGS = 2000
ALL = "all"
NONE_FOUND = "{}:=all found no such sensor at the start: start its driver, and launch again."
NO_LIDAR = "No lidar publishes: start its driver, and check ROS_DOMAIN_ID."


class RigSensors:
    """`handle` gets each frame and IMU reading, under a name that no other sensor has."""

    def __init__(
        self, node: CalibNode, handle: Callable[[Scan | Image | ImuReading], object]
    ) -> None:
        self._node, self._handle, self._graph = node, handle, Graph(node)
        self._points, self._images, files, self._asked_imus, self._asked_scans = (
            node.text(name).replace(",", " ").split()
            for name in ("points", "image", "intrinsics", "imu", "scan")
        )
        if files and len(files) != len(self._images):
            raise InputError("intrinsics:= needs one file for each topic of image:=, in order")
        self._files = dict(zip(self._images, files, strict=False))
        self._odom = node.text("odom")
        self.wheels, self.problem = WheelLog(WHEEL_POSES), NO_LIDAR
        self._lidars: dict[str, Scans] = {}
        self._cameras: dict[str, Images] = {}
        self._imus: dict[str, ImuDecoder] = {}
        # The sensor's name for each topic on which a message has arrived.
        self._names: dict[str, str] = {}
        self._notes: list[str] = []
        self._first_heard_s, self._listening_s = 0.0, 0.0
        self._timer = node.every(LOOK_S, self._look)

    @property
    def is_complete(self) -> bool:
        """Whether a run may begin: every sensor has sent a message, or the wait is over."""
        all_heard = len(self._names) == len(self._topics)
        return bool(self.lidars) and (
            all_heard or time.monotonic() - self._listening_s > PATIENCE_S
        )

    @property
    def lidars(self) -> list[str]:
        return [self._names[topic] for topic in self._lidars if topic in self._names]

    @property
    def cameras(self) -> list[str]:
        return [self._names[topic] for topic in self._cameras if topic in self._names]

    @property
    def imus(self) -> list[str]:
        return [self._names[topic] for topic in self._imus if topic in self._names]

    @property
    def silent(self) -> list[str]:
        return [topic for topic in self._topics if topic not in self._names]

    @property
    def left_out(self) -> list[Diagnostic]:
        """The IMUs and 2D lidars that were publishing at the start, and were not asked for."""
        used = [self._node.resolve_topic_name(topic) for topic in self._topics]
        return left_out_sensors(self._graph, used, f"imu:={ALL}", f"scan:={ALL}")

    @property
    def _topics(self) -> list[str]:
        return [*self._lidars, *self._cameras, *self._imus]

    @property
    def notes(self) -> list[str]:
        sources: list[Scans | Images | ImuDecoder] = [
            *self._lidars.values(),
            *self._cameras.values(),
            *self._imus.values(),
        ]
        return [*self._notes, *(note for source in sources for note in source.notes)]

    def _look(self) -> None:
        graph, model = self._graph.refresh(), self._node.settings.sensors.lens_model
        try:
            # The topic with the shortest path is taken for the main lidar.
            lidars = self._points or sorted(lidar_topics(graph), key=lambda t: (t.count("/"), t))
            scanners = _chosen(self._asked_scans, scanner_topics(graph))
            imus = _chosen(self._asked_imus, imu_topics(graph))
            if scanners and not self._points and all(is_planar(graph, t) for t in lidars):
                lidars = []
            lidars = list(dict.fromkeys([*lidars, *scanners]))
            cameras = self._images or live_cameras(graph, model, has_file=False)
            clouds = self._points or lidar_candidates(graph)
            awaited = [*clouds, *lidars, *cameras, *imus, *topics_of(graph, ODOMETRY)]
            # A republished copy of a sensor is recognised by its frame, so each topic needs a
            # message.
            awaited += topics_of(graph, *[IMU] * bool(imus), *[LASER_SCAN] * bool(scanners))
            if self._has_waited(awaited) and lidars:
                frames = [frame_of(graph, topic) for topic in (*lidars, *cameras)]
                self._listen(lidars, cameras, imus, self._odom or wheel_topic(graph, None, frames))
                for name, asked, found in (
                    ("imu", self._asked_imus, imus),
                    ("scan", self._asked_scans, scanners),
                ):
                    self._notes += [NONE_FOUND.format(name)] * (_is_all(asked) and not found)
        except InputError as error:
            self.problem = f"{error}."
        graph.peek()

    def _has_waited(self, topics: list[str]) -> bool:
        heard = [self._graph.first(topic) is not None for topic in topics]
        self._first_heard_s = self._first_heard_s or time.monotonic() * any(heard)
        return bool(self._first_heard_s) and (
            all(heard) or time.monotonic() - self._first_heard_s > PATIENCE_S
        )

    def _listen(
        self, lidars: list[str], cameras: list[str], imus: list[str], odom: str | None
    ) -> None:
        node, depth = self._node, QUEUE_TIMES * self._node.settings.live.queue_frames
        self._timer.cancel()
        self.problem, self._listening_s = "", time.monotonic()
        node.frame_inputs = (*lidars, *cameras)
        self._lidars = {t: Scans(node, partial(self._on_frame, t), depth, t) for t in lidars}
        files = {topic: Path(file).expanduser() for topic, file in self._files.items()}
        self._cameras = {
            t: Images(node, partial(self._on_frame, t), depth, t, files.get(t)) for t in cameras
        }
        self._imus = {topic: ImuDecoder(topic) for topic in imus}
        for topic in imus:
            Input(node, topic, partial(self._on_reading, topic), WAITING_READINGS)
        if odom:
            # /tf may hold no odometry, so silence is a fault only on a topic that the user named.
            Input(
                node,
                odom,
                lambda *heard: self.wheels.add(*heard),
                50 * depth,
                steady=bool(self._odom),
            )
        for each in node.inputs:
            each.keep_connected()

    def _on_reading(self, topic: str, message: Any, arrival_ns: int) -> None:
        if not hasattr(message, "angular_velocity"):
            raise InputError(f"{topic} is no sensor_msgs/Imu topic: give another imu:=.")
        self._on_frame(topic, self._imus[topic].decode(message, arrival_ns))

    def _on_frame(self, topic: str, frame: Scan | Image | ImuReading) -> None:
        if topic not in self._names:
            # If a lidar and its IMU state the same frame, the lidar keeps the name, whichever
            # arrives first.
            lidars = list(takewhile(topic.__ne__, self._lidars))
            taken = [*self._names.values(), *(frame_of(self._graph, each) for each in lidars)]
            known = self._graph.topics.get(self._node.resolve_topic_name(topic))
            name = own_frame(topic, known.kind if known else "", frame.frame, taken, self._notes)
            self._names = self._names | {topic: name}
        self._handle(replace(frame, frame=self._names[topic]))


def _is_all(asked: list[str]) -> bool:
    return [word.lower() for word in asked] in ([ALL], ["true"])


def _chosen(asked: list[str], found: list[str]) -> list[str]:
    """The topics that `imu:=` or `scan:=` stands for."""
    is_none = [word.lower() for word in asked] in (["none"], ["false"])
    return found if _is_all(asked) else [] if is_none else asked
