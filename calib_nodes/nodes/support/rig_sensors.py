"""Finds all of a robot's lidars, cameras and wheel odometry, and hears them."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.graph import Graph
from calib_nodes.nodes.support.inputs import Input
from calib_nodes.nodes.support.sensors import Images, Scans
from calib_nodes.recordings.ins import ODOMETRY
from calib_nodes.recordings.live_choice import live_cameras
from calib_nodes.recordings.topic_choice import frame_of, lidar_candidates, lidar_topics, topics_of
from calib_nodes.recordings.wheels import WheelLog, wheel_topic
from calib_nodes.sensors.frames import Image, Scan

LOOK_S = 0.25
# Once the first sensor is heard, the others get this long.
PATIENCE_S = 3.0
# A solve slows the intake for some seconds, so a rig's queues are this many times the usual.
QUEUE_TIMES = 4
# An hour at 50 Hz.
WHEEL_POSES = 180_000
NO_LIDAR = "No lidar publishes: start its driver, and check ROS_DOMAIN_ID."


class RigSensors:
    """`handle` gets each frame, under a name that no other sensor has."""

    def __init__(self, node: CalibNode, handle: Callable[[Scan | Image], object]) -> None:
        self._node, self._handle, self._graph = node, handle, Graph(node)
        self._points, self._images, files = (
            node.text(name).replace(",", " ").split() for name in ("points", "image", "intrinsics")
        )
        if files and len(files) != len(self._images):
            raise InputError("intrinsics:= needs one file for each topic of image:=, in order")
        self._files = dict(zip(self._images, files, strict=False))
        self._odom = node.text("odom")
        self.wheels, self.problem = WheelLog(WHEEL_POSES), NO_LIDAR
        self._lidars: dict[str, Scans] = {}
        self._cameras: dict[str, Images] = {}
        # By topic, for those that have been heard.
        self._names: dict[str, str] = {}
        self._notes: list[str] = []
        self._first_heard_s, self._listening_s = 0.0, 0.0
        self._timer = node.every(LOOK_S, self._look)

    @property
    def is_complete(self) -> bool:
        """Whether a run may begin: all are heard, or have had their time."""
        all_heard = len(self._names) == len(self._lidars) + len(self._cameras)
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
    def silent(self) -> list[str]:
        return [topic for topic in (*self._lidars, *self._cameras) if topic not in self._names]

    @property
    def notes(self) -> list[str]:
        sources: list[Scans | Images] = [*self._lidars.values(), *self._cameras.values()]
        return [*self._notes, *(note for source in sources for note in source.notes)]

    def _look(self) -> None:
        graph, model = self._graph.refresh(), self._node.settings.sensors.lens_model
        try:
            # The plainest name is taken for the main lidar.
            lidars = self._points or sorted(lidar_topics(graph), key=lambda t: (t.count("/"), t))
            cameras = self._images or live_cameras(graph, model, has_file=False)
            clouds = self._points or lidar_candidates(graph)
            if self._has_waited([*clouds, *cameras, *topics_of(graph, ODOMETRY)]) and lidars:
                frames = [frame_of(graph, topic) for topic in (*lidars, *cameras)]
                self._listen(
                    lidars,
                    cameras,
                    wheel_topic(graph, None, frames) if not self._odom else self._odom,
                )
        except InputError as error:
            self.problem = f"{error}."
        graph.peek()

    def _has_waited(self, topics: list[str]) -> bool:
        heard = [self._graph.first(topic) is not None for topic in topics]
        self._first_heard_s = self._first_heard_s or time.monotonic() * any(heard)
        return bool(self._first_heard_s) and (
            all(heard) or time.monotonic() - self._first_heard_s > PATIENCE_S
        )

    def _listen(self, lidars: list[str], cameras: list[str], odom: str | None) -> None:
        node, depth = self._node, QUEUE_TIMES * self._node.settings.live.queue_frames
        self._timer.cancel()
        self.problem, self._listening_s = "", time.monotonic()
        node.frame_inputs = (*lidars, *cameras)
        self._lidars = {t: Scans(node, partial(self._on_frame, t), depth, t) for t in lidars}
        files = {topic: Path(file).expanduser() for topic, file in self._files.items()}
        self._cameras = {
            t: Images(node, partial(self._on_frame, t), depth, t, files.get(t)) for t in cameras
        }
        if odom:
            # /tf may well hold no odometry, and then its silence is no fault.
            Input(
                node,
                odom,
                lambda *heard: self.wheels.add(*heard),
                50 * depth,
                steady=bool(self._odom),
            )
        for each in node.inputs:
            each.keep_connected()

    def _on_frame(self, topic: str, frame: Scan | Image) -> None:
        if topic not in self._names:
            name = frame.frame
            if name in self._names.values():
                name = topic.strip("/").replace("/", "_")
                self._notes.append(
                    f"{topic} shares the frame {frame.frame}, so its own is named {name}."
                )
            self._names = self._names | {topic: name}
        self._handle(replace(frame, frame=self._names[topic]))
