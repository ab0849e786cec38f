"""Gives each lidar and IMU a frame name that no other sensor has."""

from collections.abc import Collection

from calib_nodes.geometry.frame_tree import ROBOT_FRAMES
from calib_nodes.recordings.imu_choice import IMU
from calib_nodes.sensors.laser_scans import LASER_SCAN


def own_frame(topic: str, kind: str, stated: str, taken: Collection[str], notes: list[str]) -> str:
    """The frame that its messages state, or else one that is named after its topic."""
    # Such drivers often state the base's frame, and a row cannot join the base to itself.
    is_base = kind in (IMU, LASER_SCAN) and stated in ROBOT_FRAMES
    if stated not in taken and not is_base:
        return stated
    frame = topic.strip("/").replace("/", "_")
    while frame in taken:
        frame += "_"
    other = "the robot's base" if is_base else "another sensor"
    notes.append(
        f"{topic} shares the frame {stated} with {other}, so its own frame is named {frame}."
    )
    return frame
