"""A lidar on a rotor, or on a vehicle with an INS, in the simulated room."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import Writer
from scipy.spatial.transform import Rotation

from benchmarks.rewriting import TYPES, cloud_message, new
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import perturb, pose, rotation_matrix
from calib_nodes.simulation.bag import header_of
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.room import furnished_room
from calib_nodes.simulation.sensing import sweep
from calib_nodes.simulation.solids import Scene

T_NOMINAL = pose(rotation_matrix([np.pi / 2, 0, 0]), [0.03, 0, 0.1])
T_MOUNT = perturb(T_NOMINAL, np.array([0.02, -0.015, 0, 0.012, -0.02, 0]))
MAP = np.array([500_000.0, 4_000_000.0, 40.0])


def rotor(times_s: Array) -> Array:
    return pose(rotation_matrix(np.outer(times_s, [0, 0, 1.5])), [0.5, 0.3, 1.2])


def vehicle(times_s: Array, sway: float = 0.08) -> Array:
    a = 0.6 * np.asarray(times_s)
    angles = np.column_stack(
        [
            sway * np.sin(5 * a),
            sway * np.cos(3 * a),
            np.arctan2(2.4 * np.cos(2 * a), 2.5 * np.cos(a)),
        ]
    )
    places = np.column_stack([2.5 * np.sin(a), 1.2 * np.sin(2 * a), 0.8 + sway * np.sin(3 * a)])
    return pose(Rotation.from_euler("xyz", angles).as_matrix(), places)


def record(
    folder: Path,
    platform: Callable[[Array], Array],
    seconds: float,
    T_mount: Array,
    scene: Scene | None = None,
    seed: int = 0,
) -> Path:
    """With the platform's path as JointState and as Odometry, in map coordinates."""
    rig = replace(make_rig(0, Lidar(columns=600)), T_body_lidar=T_mount)
    with Writer(folder, version=8) as writer:
        connections = {}

        def write(topic: str, time_s: float, message: Any) -> None:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=TYPES)
            writer.write(
                connections[topic], round(1e9 * (100 + time_s)), TYPES.serialize_cdr(message, kind)
            )

        for start_s in np.arange(0.1, seconds, 0.1):
            poses = platform(start_s + np.arange(600) / 6000)
            scan = sweep(
                scene or furnished_room(), rig, poses, start_s, round(1e9 * (100 + start_s)), seed
            )
            write("/points", start_s, cloud_message(scan, "velodyne"))
        times_s = np.arange(0, seconds + 0.3, 0.01)
        for time_s, T in zip(times_s, platform(times_s), strict=True):
            header, none = (
                header_of(replace(scan, stamp_ns=round(1e9 * (100 + time_s)))),
                np.zeros(0),
            )
            angles = np.array([0.3, np.arctan2(T[1, 0], T[0, 0])])
            write(
                "/joints",
                time_s,
                new("sensor_msgs/JointState", header, ["arm", "rotor"], angles, none, none),
            )
            write("/odom", time_s, odometry(header, T))
    return folder


def odometry(header: Any, T: Array) -> Any:
    turn = new("geometry_msgs/Quaternion", *Rotation.from_matrix(T[:3, :3]).as_quat())
    place = new("geometry_msgs/Pose", new("geometry_msgs/Point", *(T[:3, 3] + MAP)), turn)
    still = new("geometry_msgs/Twist", *[new("geometry_msgs/Vector3", 0.0, 0.0, 0.0)] * 2)
    parts = (
        new(f"geometry_msgs/{kind}WithCovariance", part, np.zeros(36))
        for kind, part in (("Pose", place), ("Twist", still))
    )
    return new("nav_msgs/Odometry", header, "base_link", *parts)
