"""A robot's wheel odometry: a nav_msgs/Odometry topic, or `odom` to its base on /tf."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import pose, quaternion_matrix
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.recordings.ins import ODOMETRY
from calib_nodes.recordings.recording import Recording
from calib_nodes.recordings.storage import TopicSource
from calib_nodes.recordings.topic_choice import topics_of
from calib_nodes.recordings.topic_names import words
from calib_nodes.recordings.tum import tracks_of
from calib_nodes.sensors.stamps import header_stamp_ns

TF_KINDS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
DEFAULT_BASE = "base_link"
# These words in a topic mark the wheels' own odometry, and not a filter's or a SLAM's.
WHEEL_WORDS = {"wheel", "wheels", "controller", "encoder", "encoders", "diff", "base"}


@dataclass(frozen=True)
class WheelPath:
    frame: str
    tracks: list[Trajectory]


class WheelLog:
    """Takes messages of either kind. It follows the first frame that they move."""

    def __init__(self, max_poses: int | None = None) -> None:
        self.frame = ""
        self._poses: deque[tuple[int, list[float]]] = deque(maxlen=max_poses)

    def add(self, message: Any, arrival_ns: int) -> None:
        for stamped, place, turn in _poses_in(message):
            frame = stamped.child_frame_id.lstrip("/") or DEFAULT_BASE
            row = [place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w]
            if np.isfinite(row).all() and any(row[3:]) and self.frame in ("", frame):
                self.frame = frame
                self._poses.append((header_stamp_ns(stamped) or arrival_ns, row))

    def path(self) -> WheelPath | None:
        poses = list(self._poses)
        stamps_ns, rows = np.array([p[0] for p in poses]), np.array([p[1] for p in poses])
        if len(np.unique(stamps_ns)) < 2:
            return None
        T_odom_base = pose(quaternion_matrix(rows[:, 3:]), rows[:, :3])
        return WheelPath(self.frame, tracks_of(stamps_ns, T_odom_base, "the odometry"))


def wheels_in(recording: Recording, asked: str | None) -> WheelPath | None:
    bag, sensors = getattr(recording, "bag", None), [*recording.lidars, *recording.cameras]
    if bag is None:
        if asked:
            raise InputError("only a bag of a drive holds wheel odometry: leave --odom out")
        return None
    log, topic = WheelLog(), wheel_topic(bag, asked, sensors)
    for message in bag.messages([topic] if topic else []):
        log.add(message.content, message.arrival_ns)
    if (path := log.path()) is None and asked:
        raise InputError(f"{topic} holds no poses of the base in odom: give another --odom")
    if path is not None and path.frame in sensors:
        raise InputError(
            f"{topic} follows the sensor {path.frame}: name the wheel odometry with --odom"
        )
    return path


def wheel_topic(source: TopicSource, asked: str | None, sensors: Collection[str]) -> str | None:
    """The topic of the wheel odometry, or None if there is no Odometry and no /tf."""
    odometries = topics_of(source, ODOMETRY)
    tf = [name for name in topics_of(source, *TF_KINDS) if not name.endswith("static")]
    if asked:
        by_name = {name.strip("/"): name for name in (*odometries, *tf)}
        if asked.strip("/") not in by_name:
            cure = f"choose from {', '.join(by_name.values())}" if by_name else "leave --odom out"
            raise InputError(f"there is no odometry on {asked}: {cure}")
        return by_name[asked.strip("/")]
    firsts = {name: source.first(name) for name in odometries}
    offered = [
        n for n, m in firsts.items() if m and m.content.child_frame_id.lstrip("/") not in sensors
    ]
    wheels = [name for name in offered if WHEEL_WORDS & set(words(name))]
    chosen = wheels or [name for name in offered if name.endswith("/odom")] or offered
    if len(chosen) > 1:
        raise InputError(
            f"there are several odometries ({', '.join(chosen)}): choose one with --odom"
        )
    return next(iter(chosen or tf), None)


def _poses_in(message: Any) -> Iterator[tuple[Any, Any, Any]]:
    if not hasattr(message, "transforms"):
        yield message, message.pose.pose.position, message.pose.pose.orientation
    for each in getattr(message, "transforms", ()):
        if "odom" in words(each.header.frame_id) and "base" in words(each.child_frame_id):
            yield each, each.transform.translation, each.transform.rotation
