"""What the user may say of an export, beyond its format."""

from dataclasses import dataclass

from calib_nodes.text.urdf import Urdf


@dataclass(frozen=True)
class ExportOptions:
    parent: str | None = None
    child: str | None = None
    urdf: Urdf | None = None
    imu: str | None = None
    # As a ROS 2 parameter file, for the ROS 2 branch of a program that is ROS 1 by default.
    ros2: bool = False
    wheel_separation_m: float | None = None
