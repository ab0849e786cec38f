"""Collects the robot's frame names from TF and from its sensors' message headers."""

import struct
from functools import partial
from typing import Any

from rclpy.qos import qos_profile_sensor_data
from tf2_msgs.msg import TFMessage

from calib_nodes.nodes.support.base import CalibNode
from calib_nodes.nodes.support.inputs import matching_qos, message_class

SENSOR_TYPES = [
    f"sensor_msgs/msg/{name}" for name in ("PointCloud2", "CameraInfo", "Image", "CompressedImage")
]
# A CDR message starts with a 4-byte encoding and the 8-byte stamp, then the frame name's length and
# text.
LENGTH_AT, NAME_AT = 12, 16


class FrameCensus:
    """Reads one serialised message from each sensor. Only the executor's thread may use it."""

    def __init__(self, node: CalibNode) -> None:
        self._node = node
        self.frames: set[str] = set()
        self._read: set[str] = set()
        self._open: dict[str, Any] = {}

    def look(self) -> None:
        """Subscribes to the topics that have appeared since the last call."""
        self.close(self._read)
        for topic, kinds in self._node.get_topic_names_and_types():
            if topic in self._read or topic in self._open or topic.startswith("/calib/"):
                continue
            if topic == "/tf":
                self._open[topic] = self._node.create_subscription(
                    TFMessage, topic, self._on_tf, qos_profile_sensor_data
                )
            elif kinds[0] in SENSOR_TYPES and (
                offers := self._node.get_publishers_info_by_topic(topic)
            ):
                kind, handle = message_class(kinds[0]), partial(self._on_header, topic)
                self._open[topic] = self._node.create_subscription(
                    kind, topic, handle, matching_qos(offers, 1), raw=True
                )

    def close(self, topics: set[str] | None = None) -> None:
        for topic in [each for each in self._open if topics is None or each in topics]:
            self._node.destroy_subscription(self._open.pop(topic))

    def _on_tf(self, message: TFMessage) -> None:
        for joint in message.transforms:
            self.frames |= {joint.header.frame_id.lstrip("/"), joint.child_frame_id.lstrip("/")}

    def _on_header(self, topic: str, raw: bytes) -> None:
        (length,) = struct.unpack_from("<I" if raw[1] & 1 else ">I", raw, LENGTH_AT)
        name = raw[NAME_AT : NAME_AT + length].rstrip(b"\0").decode(errors="replace")
        self.frames |= {name.lstrip("/")} - {""}
        self._read.add(topic)
