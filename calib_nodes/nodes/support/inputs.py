"""A subscription that adopts its publisher's type and QoS, and reports why no message arrives."""

import importlib
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from lidar_camera_calib.msg import Stream
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from calib_nodes.errors import InputError

PATIENCE_S, SILENCE_S = 3.0, 2.5
# While messages arrive, the ROS graph is checked only this often.
RECHECK_S = 3.0
# A dropped packet of video costs every picture up to the next keyframe, and packets are small.
VIDEO_DEPTH = 30


class Input:
    """`choose` gives the topics to try, in order. `handle` takes a message and its arrival time."""

    def __init__(
        self,
        node: Any,
        name: str,
        handle: Callable[[Any, int], object],
        depth: int,
        choose: Callable[[], Sequence[str]] | None = None,
        steady: bool = True,
        holds_video: Callable[[Any], object] = lambda message: False,
    ) -> None:
        self.name, self.topic, self.frame = name, node.resolve_topic_name(name), ""
        self._node, self._handle, self._depth, self._steady = node, handle, depth, steady
        self._choose, self._holds_video = choose or partial(list, [self.topic]), holds_video
        self._subscription, self.is_wanted = None, True
        self._terms: tuple[object, ...] = ()
        self._arrivals: deque[float] = deque(maxlen=20)
        self._received, self._obstacle = 0, ""
        self._began = self._checked = time.monotonic()
        node.inputs.append(self)

    @property
    def is_remapped(self) -> bool:
        return bool(
            self._node.resolve_topic_name(self.name)
            != self._node.resolve_topic_name(self.name, only_expand=True)
        )

    @property
    def problem(self) -> str:
        now = time.monotonic()
        if now - self._began < PATIENCE_S or (self._received and not self._steady):
            return ""
        if self._obstacle:
            return self._obstacle
        if not self._received:
            return (
                f"No message comes on {self.topic}: check its publisher, and the DDS buffers."
                * self._steady
            )
        silent = now - self._arrivals[-1] > SILENCE_S
        return f"{self.topic} has stopped: check its publisher. Nothing is lost." * silent

    def stream(self, dropped: int) -> Stream:
        span_s = time.monotonic() - self._arrivals[0] if self._arrivals else 1.0
        rate_hz = max(len(self._arrivals) - 1, 0) / max(span_s, 1e-3)
        return Stream(
            name=self.name,
            topic=self.topic,
            frame=self.frame,
            rate_hz=rate_hz,
            received=self._received,
            dropped=dropped,
        )

    def disconnect(self) -> None:
        """Unsubscribes until the next `keep_connected`. No silence is reported meanwhile."""
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._terms, self._began = None, (), time.monotonic()
        self._checked = -RECHECK_S

    def keep_connected(self) -> None:
        now = time.monotonic()
        flows = self._steady and self._arrivals and now - self._arrivals[-1] < 1
        if flows and now - self._checked < RECHECK_S:
            return
        self._checked = now
        try:
            self._connect()
            self._obstacle = ""
        except InputError as error:
            self._obstacle = f"{error}."

    def _connect(self) -> None:
        topics = self._choose()
        topic = next((each for each in topics if self._node.count_publishers(each)), None)
        publishers = self._node.get_publishers_info_by_topic(topic) if topic else []
        if topic is None or not publishers:
            raise InputError(
                f"Nothing publishes {topics[0]}: start its node, or name another topic"
            )
        qos = matching_qos(publishers, self._depth)
        terms = (topic, publishers[0].topic_type, qos.reliability, qos.durability, qos.depth)
        if terms == self._terms:
            return
        kind = message_class(publishers[0].topic_type)
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._node.create_subscription(kind, topic, self._enqueue, qos)
        self.topic, self._terms = topic, terms

    def _enqueue(self, message: Any) -> None:
        if self._holds_video(message):
            self._depth = max(self._depth, VIDEO_DEPTH)
        self._received += 1
        self._arrivals.append(time.monotonic())
        self._node.intake.submit(
            self.name, partial(self._handle, message, time.time_ns()), self._depth
        )


def matching_qos(publishers: Sequence[Any], depth: int) -> QoSProfile:
    """Reliable if all publishers are. Best effort always connects, but loses large messages."""
    offers = [publisher.qos_profile for publisher in publishers]
    reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
    lasting = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if lasting else DurabilityPolicy.VOLATILE,
    )


def message_class(kind: str) -> type:
    module, _, name = kind.replace("/", ".").rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        raise InputError(f"The type {kind} is not installed here: source its workspace") from None
