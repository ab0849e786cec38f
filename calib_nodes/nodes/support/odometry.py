"""Collects any nav_msgs/Odometry topic into tracks."""

from dataclasses import replace
from typing import Any

from calib_nodes.geometry.frame_tree import FrameTree
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.inputs import Input
from calib_nodes.nodes.support.messages import matrix
from calib_nodes.odometry.tracks import TrackedPose, TrackLog
from calib_nodes.sensors.stamps import header_stamp_ns

# The depth of the odometry's queues. At 15 Hz, it bridges a network outage of 20 s.
WAITING_POSES = 300
# Poses closer in time than this are skipped. A source of 200 Hz would only fill the memory.
MIN_STEP_NS = 30_000_000


class OdometryInput:
    def __init__(self, node: CalibNode, name: str, kept_s: float) -> None:
        # Only a user's odometry is reported as silent. Our odometry nodes report their own faults.
        foreign = node.resolve_topic_name(name) != node.resolve_topic_name(name, only_expand=True)
        self.input = Input(node, name, self._add, WAITING_POSES, steady=foreign)
        self._kept_ns = round(kept_s * 1e9)
        self.reset()

    def reset(self) -> None:
        self._log, self._last_ns = TrackLog(self._kept_ns), 0
        # How far the stamps are ahead of the arrivals.
        self.lead_s = 0.0

    def tracks(self, sensor: str = "", tree: FrameTree | None = None) -> list[Trajectory]:
        """The tracks of `sensor`, if TF joins it to the odometry's child frame.

        Otherwise as received.
        """
        tracks = self._log.tracks()
        if tree is None or not tree.connects(self.input.frame, sensor):
            return tracks
        T_child_sensor = tree.lookup(self.input.frame, sensor)
        return [
            replace(track, T_world_sensor=track.T_world_sensor @ T_child_sensor) for track in tracks
        ]

    def _add(self, message: Any, arrival_ns: int) -> None:
        stamp_ns, T = (
            header_stamp_ns(message),
            matrix(message.pose.pose.position, message.pose.pose.orientation),
        )
        if T is not None and not 0 <= stamp_ns - self._last_ns < MIN_STEP_NS:
            self.input.frame, self._last_ns = message.child_frame_id.lstrip("/"), stamp_ns
            self.lead_s = (stamp_ns - arrival_ns) / 1e9
            self._log.add(TrackedPose(stamp_ns, hash(message.header.frame_id), T))
