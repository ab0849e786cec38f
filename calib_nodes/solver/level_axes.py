"""The axes that a drive on a level floor cannot show, and how a row keeps stated values there.

Such a drive turns about the vertical alone. It shows neither an IMU's height, nor a 2D lidar's
height and tilt. Where a 2D lidar is the only lidar, the cameras' heights are unknown too.
"""

from collections.abc import Collection, Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose, quaternion, rotation_matrix, rotation_vector
from calib_nodes.rig.estimate import AXES
from calib_nodes.solver.calibration import Transform

TILT, HEIGHT = ("rx", "ry"), ("tz",)
# A stated tilt that is further than this from the fitted one is another mounting, such as an
# upright lidar in the drawing of one that hangs upside down.
SAME_TILT_RAD = np.radians(10.0)


def level_axes(row: Transform, rows: Sequence[Transform]) -> tuple[str, ...]:
    """Of one of a rig's `rows`, in the axes of its target."""
    if row.kind == "scanner":
        return (*TILT, *HEIGHT)
    against = next((other for other in rows if other.source == row.measured_against), None)
    # With no row for the main lidar there is no base, and the rig may well have been carried.
    return HEIGHT * (against is not None and (row.kind == "imu" or against.kind == "scanner"))


def with_stated(T_measured: Array, T_stated: Array, axes: Collection[str]) -> Array | None:
    """The measured pose, with the stated one's values on `axes`.

    None if yaw is among them, or if the two tilts are too far apart to be mixed.
    """
    is_stated = np.isin(AXES, list(axes))
    place = np.where(is_stated[3:], T_stated[:3, 3], T_measured[:3, 3])
    if not is_stated[:3].any():
        return pose(T_measured[:3, :3], place)
    # R_measured = R_tilt @ R_yaw @ R_stated, where R_tilt turns about a level axis.
    R_change = T_measured[:3, :3] @ T_stated[:3, :3].T
    *_, z, w = quaternion(R_change)
    R_yaw = rotation_matrix([0.0, 0.0, 2 * np.arctan2(z, w)])
    tilt = rotation_vector(R_change @ R_yaw.T)
    if "rz" in axes or np.linalg.norm(tilt) > SAME_TILT_RAD:
        return None
    return pose(rotation_matrix(tilt * ~is_stated[:3]) @ R_yaw @ T_stated[:3, :3], place)
