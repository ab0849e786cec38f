"""Ends a launch in which a node could not start. Humble's XML has no `on_exit` for that.

Only nodes with the same host and parent process end. The robot's other nodes keep running.
"""

import os
import socket
import time
from collections.abc import Callable

import rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

TOPIC = "/calib/abort"
QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LAUNCH = f"{socket.gethostname()} {os.getppid()}"
# Wait for the other nodes until none has appeared for QUIET_S, and at most for LONGEST_S.
QUIET_S, LONGEST_S = 5.0, 30.0
POLL_S = 0.1


def on_abort(node: Node, end: Callable[[], object]) -> None:
    node.create_subscription(String, TOPIC, lambda said: said.data == LAUNCH and end(), QOS)


def abort_launch(name: str, is_ending: Callable[[], bool]) -> None:
    node = rclpy.create_node(f"{name}_abort", namespace="/calib", use_global_arguments=False)
    publisher = node.create_publisher(String, TOPIC, QOS)
    publisher.publish(String(data=LAUNCH))
    began = seen = time.monotonic()
    while not is_ending() and (now := time.monotonic()) < min(seen + QUIET_S, began + LONGEST_S):
        seen = now if publisher.get_subscription_count() else seen
        time.sleep(POLL_S)
    node.destroy_node()
