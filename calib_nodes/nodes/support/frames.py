"""Reads the robot's static TF, and publishes a calibration into it."""

from collections.abc import Callable

import numpy as np
from lidar_camera_calib.msg import Extrinsic, Result
from sensor_msgs.msg import CameraInfo
from tf2_msgs.msg import TFMessage

from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.latest_result import MAX_CAMERAS
from calib_nodes.nodes.support.messages import (
    joint_message,
    lens_message,
    matrix,
    transform_message,
)
from calib_nodes.results import joints
from calib_nodes.sensors.stamps import header_stamp_ns
from calib_nodes.solver.calibration import Calibration

STATIC_MESSAGES = 100
# The solver's transforms carry this stamp, so that no node mistakes them for the robot's own TF.
SOLVER_STAMP_NS = 1_234_567


class StaticFrames:
    """`own_stamp_ns` marks this node's own messages, which come back to it too."""

    def __init__(
        self,
        node: CalibNode,
        on_change: Callable[[], object] = lambda: None,
        own_stamp_ns: int = -1,
    ) -> None:
        self.joints: dict[str, FixedJoint] = {}
        self._robot_joints: dict[str, FixedJoint] = {}
        self.own_stamp_ns = own_stamp_ns
        self._on_change = on_change
        node.listen(TFMessage, "/tf_static", self._on_message, latched(STATIC_MESSAGES))

    @property
    def tree(self) -> FrameTree:
        return FrameTree(list(self.joints.values()))

    @property
    def robot(self) -> FrameTree:
        """The tree without the solver's own transforms."""
        return FrameTree(self.robot_joints)

    @property
    def robot_joints(self) -> list[FixedJoint]:
        return list(self._robot_joints.values())

    def _on_message(self, message: TFMessage) -> None:
        others = [t for t in message.transforms if header_stamp_ns(t) != self.own_stamp_ns]
        for stamped in others:
            parent, child = stamped.header.frame_id.lstrip("/"), stamped.child_frame_id.lstrip("/")
            if (T := matrix(stamped.transform.translation, stamped.transform.rotation)) is not None:
                self.joints[child] = FixedJoint(parent, child, T)
                if header_stamp_ns(stamped) != SOLVER_STAMP_NS:
                    self._robot_joints[child] = self.joints[child]
        if others:
            self._on_change()


class ResultPublisher:
    """Publishes /tf_static directly, since in some releases tf2's broadcaster drops updates."""

    def __init__(
        self, node: CalibNode, stamp_ns: int = 0, on_tf: Callable[[], object] = lambda: None
    ) -> None:
        def on_change() -> None:
            self._publish_tf()
            on_tf()

        self._node = node
        self.frames = StaticFrames(node, on_change, stamp_ns or node.run % 10**9)
        self._tf = node.create_publisher(TFMessage, "/tf_static", latched())
        self._result = node.create_publisher(Result, "result", latched())
        self._lenses = node.create_publisher(CameraInfo, "result/lens", latched(MAX_CAMERAS))
        self._calibration = Calibration("failed")
        self._explained: set[str] = set()

    def in_tree(self, calibration: Calibration) -> Calibration:
        return calibration.in_tree(tuple(self.frames.joints.values()))

    def publish(self, calibration: Calibration) -> None:
        had_transforms, self._calibration = bool(self._calibration.transforms), calibration
        self.announce(calibration)
        if had_transforms and not calibration.transforms:
            self._tf.publish(TFMessage())
        self._publish_tf()

    def announce(self, calibration: Calibration) -> None:
        """Publishes the result and its lenses, but not TF."""
        rows = [
            Extrinsic(
                target_frame=row.target,
                source_frame=row.source,
                target_from_source=transform_message(row.T_target_source),
                time_offset_s=_number(row.time_offset_s),
                sigma_deg=list(map(_number, row.sigma_deg)),
                sigma_m=list(map(_number, row.sigma_m)),
                undetermined=list(row.undetermined),
            )
            for row in calibration.transforms
        ]
        for row in calibration.transforms:
            lens = lens_message(row.refined_lens) if row.refined_lens else CameraInfo()
            lens.header.frame_id = row.camera
            self._lenses.publish(lens)
        self._result.publish(
            Result(verdict=calibration.verdict, reasons=list(calibration.reasons), transforms=rows)
        )

    def _publish_tf(self) -> None:
        attachments = joints.attachments(self.in_tree(self._calibration))
        transforms = [joint_message(attachment.published) for attachment in attachments]
        for stamped in transforms:
            stamped.header.stamp.nanosec = self.frames.own_stamp_ns
        if transforms:
            self._tf.publish(TFMessage(transforms=transforms))
        for attachment in attachments:
            if attachment.explanation and attachment.explanation not in self._explained:
                self._explained.add(attachment.explanation)
                self._node.get_logger().info(joints.printable(attachment.explanation))


def _number(value: float | None) -> float:
    return np.nan if value is None else float(value)
