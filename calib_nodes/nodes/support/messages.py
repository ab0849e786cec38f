"""Converts poses, images and clouds to ROS messages, and back."""

import array
from dataclasses import replace
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField
from sensor_msgs_py import point_cloud2
from std_msgs.msg import Header

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics, Window
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import pose, quaternion, quaternion_matrix
from calib_nodes.odometry.tracks import TrackedPose
from calib_nodes.sensors.stamps import SECOND_NS


def stamp(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(int(stamp_ns), SECOND_NS)
    return Time(sec=seconds, nanosec=nanoseconds)


def header(frame: str, stamp_ns: int = 0) -> Header:
    return Header(stamp=stamp(stamp_ns), frame_id=frame)


def xyz(kind: type, values: Array) -> Any:
    return kind(x=float(values[0]), y=float(values[1]), z=float(values[2]))


def pose_message(T: Array) -> Pose:
    return Pose(position=xyz(Point, T[:3, 3]), orientation=_quaternion(T))


def transform_message(T: Array) -> Transform:
    return Transform(translation=xyz(Vector3, T[:3, 3]), rotation=_quaternion(T))


def matrix(place: Any, turn: Any) -> Array | None:
    """Returns None if a value is not finite, or the quaternion is zero."""
    values = np.array([place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w])
    if not np.isfinite(values).all() or not values[3:].any():
        return None
    return pose(quaternion_matrix(values[3:]), values[:3])


def transform_matrix(message: Transform) -> Array:
    return np.asarray(matrix(message.translation, message.rotation))


def joint_message(joint: FixedJoint) -> TransformStamped:
    return TransformStamped(
        header=header(joint.parent),
        child_frame_id=joint.child,
        transform=transform_message(joint.T_parent_child),
    )


def odometry_message(tracked: TrackedPose, sensor: str, run: int) -> Odometry:
    """The world frame's name changes with each track, and with each start of the node."""
    message = Odometry(
        header=header(f"{sensor}_odom_{run % 10**6}_{tracked.track}", tracked.stamp_ns)
    )
    message.child_frame_id, message.pose.pose = sensor, pose_message(tracked.T_world_sensor)
    return message


def image_message(bgr: Array, frame: str, stamp_ns: int) -> Image:
    height, width = bgr.shape[:2]
    message = Image(
        header=header(frame, stamp_ns), height=height, width=width, encoding="bgr8", step=3 * width
    )
    # rclpy checks any other type of sequence byte by byte, which is slow.
    message.data = array.array("B", bgr.tobytes())
    return message


def cloud_message(
    points: Array, frame: str, stamp_ns: int, rgb: Array | None = None
) -> PointCloud2:
    columns, names = points.astype(np.float32), ["x", "y", "z"]
    if rgb is not None:
        packed = (rgb.astype(np.uint32) << np.array([16, 8, 0], np.uint32)).sum(
            axis=1, dtype=np.uint32
        )
        columns, names = np.column_stack([columns, packed.view(np.float32)]), [*names, "rgb"]
    fields = [
        PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1)
        for k, name in enumerate(names)
    ]
    return point_cloud2.create_cloud(header(frame, stamp_ns), fields, np.ascontiguousarray(columns))


def _quaternion(T: Array) -> Quaternion:
    x, y, z, w = quaternion(T[:3, :3]).tolist()
    return Quaternion(x=x, y=y, z=z, w=w)


def floats(values: Any) -> list[float]:
    return np.asarray(values, float).ravel().tolist()


def lens_message(lens: Intrinsics) -> CameraInfo:
    """`k` and `d` describe the image as given, and `r` rotates the camera's frame into it."""
    message = CameraInfo(width=lens.width, height=lens.height, distortion_model=lens.model)
    message.d, message.k, message.r = map(floats, (lens.distortion, lens.K, lens.R_image_camera))
    return message


def sensor_lens_message(lens: Intrinsics) -> CameraInfo:
    """As a driver publishes it: the full sensor's intrinsics, with the image's binning and ROI."""
    message = lens_message(lens.of_sensor())
    if lens.window is not None:
        roi, (across, down) = message.roi, map(int, lens.window.binning)
        message.binning_x, message.binning_y = across, down
        roi.x_offset, roi.y_offset = map(int, lens.window.top_left)
        roi.width, roi.height = lens.width * across, lens.height * down
    return message


def lens_from(message: CameraInfo) -> Intrinsics:
    K, R = np.reshape(message.k, (3, 3)), np.reshape(message.r, (3, 3))
    size, roi = (message.width, message.height), message.roi
    lens = Intrinsics(*size, K, message.distortion_model, tuple(message.d), R)
    if not roi.width:
        return lens
    window = Window(size, (roi.x_offset, roi.y_offset), (message.binning_x, message.binning_y))
    width, height = roi.width // message.binning_x, roi.height // message.binning_y
    K = np.linalg.solve(window.sensor_from_image, K)
    return replace(lens, width=width, height=height, K=K, window=window)
