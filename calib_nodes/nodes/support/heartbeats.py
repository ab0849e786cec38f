"""Collects the other nodes' latest status and pending work."""

import time
from collections import defaultdict

from lidar_camera_calib import msg
from rclpy.qos import QoSProfile

from calib_nodes.diagnostic import from_texts, has
from calib_nodes.nodes.support.base import FRAME_INPUTS, CalibNode
from calib_nodes.pipeline.guidance import (
    AWAITING_PLAYER,
    BLAME_ORDER,
    ENDED,
    ODOMETRY_NODES,
    PLAYER_NODE,
    SILENT_S,
    Heartbeat,
)
from calib_nodes.pipeline.load import DropRate
from calib_nodes.pipeline.pending import PendingWork

WAITING_MESSAGES = 30


class Heartbeats:
    """Heartbeats bypass the worker's queue, or the nodes would seem silent during a long save."""

    def __init__(self, node: CalibNode, is_played: bool) -> None:
        self.nodes = {PLAYER_NODE: Heartbeat(0.0, advice=AWAITING_PLAYER)} if is_played else {}
        self.work = PendingWork()
        # The odometry node that could not keep up, if one could not.
        self.starved = ""
        self._drops: dict[str, DropRate] = defaultdict(DropRate)
        qos = QoSProfile(depth=WAITING_MESSAGES)
        node.create_subscription(msg.Status, "status", self._on_status, qos)
        node.create_subscription(msg.Work, "status/work", self._on_work, qos)

    @property
    def pending(self) -> tuple[str, ...]:
        now = time.monotonic()
        silent = {name for name, beat in self.nodes.items() if now - beat.heard_at_s > SILENT_S}
        return self.work.sentences(silent)

    def _on_work(self, work: msg.Work) -> None:
        if work.node in (*BLAME_ORDER, PLAYER_NODE):
            self.work.heard(work.node, work.pending)

    def _on_status(self, status: msg.Status) -> None:
        now, drops = time.monotonic(), self._drops[status.node]
        streams = [stream for stream in status.inputs if stream.name in FRAME_INPUTS]
        drops.add(now, sum(s.received for s in streams), sum(s.dropped for s in streams))
        if status.node in ODOMETRY_NODES and drops.is_overload:
            self.starved = status.node
        # The released message has no field for codes.
        ended = has(from_texts([status.progress], ENDED), ENDED)
        said = (status.problem, status.progress, status.advice)
        beat = Heartbeat(now, *said, status.holding, drops.is_overload, ended)
        # A new dictionary, as the worker may be reading the last.
        self.nodes = self.nodes | {status.node: beat}
