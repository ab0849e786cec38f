"""A ROS node that watches the suite from outside, as a user's own would."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lidar_camera_calib.msg import Result, Status
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from calib_nodes.arrays import Array
from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree
from calib_nodes.geometry.poses import pose

LATCHED = QoSProfile(depth=50, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def keep_on_loopback(domain: int) -> None:
    """For this process and those that it starts."""
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(domain))


class Listener:
    def __init__(self) -> None:
        self._context = rclpy.Context()
        self._context.init()
        self.node = rclpy.create_node(f"listener_{time.time_ns()}", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.heard: dict[str, list[Any]] = defaultdict(list)
        self.hear(TFMessage, "/tf_static", LATCHED)
        self.hear(Result, "/calib/result", LATCHED)
        self.hear(String, "/calib/guidance", LATCHED)
        self.hear(Status, "/calib/status", 20)
        self.hear(DiagnosticArray, "/diagnostics", 20)

    def __enter__(self) -> "Listener":
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def hear(self, kind: type, topic: str, qos: Any) -> None:
        self.node.create_subscription(
            kind, topic, lambda message: self.heard[topic].append(message), qos
        )

    def until(self, condition: Callable[[], object], seconds: float = 120.0) -> bool:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self._executor.spin_once(0.1)
        return bool(condition())

    def call(self, kind: Any, name: str, **fields: Any) -> Any:
        reply = self.ask(kind, name, **fields)
        self.until(reply.done)
        return reply.result()

    def ask(self, kind: Any, name: str, **fields: Any) -> Any:
        """The reply's future."""
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        # The service may not have found this client yet, and its reply would be lost.
        self.until(lambda: False, 1.0)
        return client.call_async(kind.Request(**fields))

    def publish_static(self, joints: Sequence[FixedJoint]) -> None:
        # Not at the top: the tests' stand-in for sensor_msgs_py is not on the path by then.
        from calib_nodes.nodes.support.messages import joint_message

        message = TFMessage(transforms=[joint_message(joint) for joint in joints])
        self.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(message)

    def told(self, words: str) -> bool:
        return any(words in message.data for message in self.heard["/calib/guidance"])

    @property
    def verdict(self) -> str:
        results = self.heard["/calib/result"]
        return results[-1].verdict if results else ""

    @property
    def statuses(self) -> dict[str, Any]:
        return {status.node: status for status in self.heard["/calib/status"][-100:]}

    @property
    def joints(self) -> list[FixedJoint]:
        return [
            FixedJoint(each.header.frame_id, each.child_frame_id, _matrix(each.transform))
            for message in self.heard["/tf_static"]
            for each in message.transforms
        ]

    def lookup(self, a: str, b: str) -> Array | None:
        tree = FrameTree(self.joints)
        return tree.lookup(a, b) if tree.connects(a, b) else None

    def calibrated_in_tf(self) -> Array | None:
        """What TF gives between the frames of the latest result."""
        results = self.heard["/calib/result"]
        rows = results[-1].transforms if results else []
        return self.lookup(rows[0].target_frame, rows[0].source_frame) if rows else None


def _matrix(transform: Any) -> Array:
    q, t = transform.rotation, transform.translation
    return pose(Rotation.from_quat([q.x, q.y, q.z, q.w]).as_matrix(), np.array([t.x, t.y, t.z]))
