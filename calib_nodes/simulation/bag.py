"""Writes any recording as a ROS 2 bag, and builds the messages for it."""

import heapq
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, Final

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import quaternion
from calib_nodes.recordings.ins import ODOMETRY
from calib_nodes.recordings.recording import Recording
from calib_nodes.recordings.wheels import WheelPath
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.simulation.imu import ImuSamples

TYPES = get_typestore(Stores.ROS2_HUMBLE)
# sensor_msgs/PointField's codes.
FIELD_TYPES = {"uint16": 4, "float32": 7}
BAG_VERSION: Final = 8


def write_bag(
    recording: Recording,
    folder: Path,
    wheels: WheelPath | None = None,
    imu: ImuSamples | None = None,
) -> Path:
    """The topics are /LIDAR/points, /CAMERA/image_raw, /CAMERA/camera_info, /odom and /IMU/data."""
    of_frames = (
        (frame.arrival_ns or frame.stamp_ns, f"/{frame.frame}/{name}", message)
        for frame in recording.frames()
        for name, message in _messages(frame)
    )
    connections = {}
    with Writer(folder, version=BAG_VERSION) as writer:
        for at_ns, topic, message in heapq.merge(
            of_frames,
            _odometry(wheels) if wheels else (),
            _inertial(imu) if imu else (),
            key=itemgetter(0),
        ):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=TYPES)
            writer.write(connections[topic], at_ns, TYPES.serialize_cdr(message, kind))
    return folder


def _odometry(wheels: WheelPath) -> Iterator[tuple[int, str, Any]]:
    def geometry(name: str, *fields: Any) -> Any:
        return TYPES.types[f"geometry_msgs/msg/{name}"](*fields)

    still, unstated = geometry("Vector3", 0.0, 0.0, 0.0), np.zeros(36)
    twist = geometry("TwistWithCovariance", geometry("Twist", still, still), unstated)
    for track in wheels.tracks:
        turns = quaternion(track.T_world_sensor[:, :3, :3])
        for stamp_ns, T, turn in zip(
            track.stamps_ns.tolist(), track.T_world_sensor, turns, strict=True
        ):
            place = geometry("Pose", geometry("Point", *T[:3, 3]), geometry("Quaternion", *turn))
            fields = (
                wheels.frame,
                geometry("PoseWithCovariance", place, unstated),
                twist,
            )
            yield stamp_ns, "/odom", TYPES.types[ODOMETRY](_header(stamp_ns, "odom"), *fields)


def _inertial(imu: ImuSamples) -> Iterator[tuple[int, str, Any]]:
    vector, unstated = TYPES.types["geometry_msgs/msg/Vector3"], np.zeros(9)
    # A covariance that starts with -1 says that there is no orientation.
    unknown = TYPES.types["geometry_msgs/msg/Quaternion"](0.0, 0.0, 0.0, 1.0), -np.eye(9)[0]
    for stamp_ns, rate, force in zip(
        imu.stamps_ns.tolist(), imu.rates_rad_s, imu.forces_m_s2, strict=True
    ):
        fields = (*unknown, vector(*rate), unstated, vector(*force), unstated)
        message = _sensor_message("Imu", _header(stamp_ns, imu.frame), *fields)
        yield stamp_ns, f"/{imu.frame}/data", message


def point_records(scan: Scan) -> Array:
    """The scan as a Velodyne driver packs it, less the fields that it lacks."""
    columns = dict(zip("xyz", scan.points.T, strict=True))
    extras = {"intensity": scan.intensity, "ring": scan.ring, "time": scan.time_s}
    columns |= {name: values for name, values in extras.items() if values is not None}
    layout = [(name, "<u2" if name == "ring" else "<f4") for name in columns]
    return np.rec.fromarrays(list(columns.values()), dtype=layout)


def header_of(frame: Scan | Image) -> Any:
    return _header(frame.stamp_ns, frame.frame)


def _header(stamp_ns: int, frame: str) -> Any:
    stamp = TYPES.types["builtin_interfaces/msg/Time"](*divmod(stamp_ns, 10**9))
    return TYPES.types["std_msgs/msg/Header"](stamp, frame)


def _messages(frame: Scan | Image) -> Iterator[tuple[str, Any]]:
    header = header_of(frame)
    if isinstance(frame, Scan):
        yield "points", _cloud(header, point_records(frame))
        return
    yield "camera_info", camera_info(frame)
    pixels = frame.pixels.gray()
    size, step = pixels.shape[:2], pixels[0].size
    yield "image_raw", _sensor_message("Image", header, *size, "mono8", 0, step, pixels.ravel())


def _cloud(header: Any, records: Array) -> Any:
    fields = [
        _sensor_message("PointField", name, offset, FIELD_TYPES[kind.name], 1)
        for name, (kind, offset, *_) in (records.dtype.fields or {}).items()
    ]
    data = np.frombuffer(records.tobytes(), np.uint8)
    layout = (1, len(records), fields, False, records.itemsize, len(data))
    return _sensor_message("PointCloud2", header, *layout, data, True)


def camera_info(image: Image) -> Any:
    lens = image.intrinsics
    P = np.column_stack([lens.K, np.zeros(3)])
    matrices = (np.array(lens.distortion, float), lens.K.ravel(), np.eye(3).ravel(), P.ravel())
    whole = _sensor_message("RegionOfInterest", 0, 0, 0, 0, False)
    size = (lens.height, lens.width)
    return _sensor_message(
        "CameraInfo", header_of(image), *size, lens.model, *matrices, 0, 0, whole
    )


def _sensor_message(name: str, *fields: Any) -> Any:
    return TYPES.types[f"sensor_msgs/msg/{name}"](*fields)
