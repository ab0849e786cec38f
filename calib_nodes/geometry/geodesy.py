"""Latitude, longitude, height and attitude, as poses in a level frame at the first of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose

# Rotations from north-east-down to east-north-up, and from forward-left-up to forward-right-down.
R_ENU_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
R_FRD_FLU = np.diag([1.0, -1, -1])


def local_poses(places: Array, R_enu_body: Array) -> Array:
    """`places` are WGS 84 degrees and metres. Each attitude is in its own place's ENU frame.

    A tangent frame keeps lengths and angles true, where a map projection would scale them.
    """
    from pyproj import Transformer  # Slow to import, and seldom needed.

    latitude, longitude, height = places.T
    to_earth = Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
    centred = np.column_stack(to_earth.transform(longitude, latitude, height))
    turns = np.column_stack([90 + longitude, 90 - latitude])
    R_earth_enu = Rotation.from_euler("ZX", turns, degrees=True).as_matrix()
    R_local_earth = R_earth_enu[0].T
    return pose(R_local_earth @ R_earth_enu @ R_enu_body, (centred - centred[0]) @ R_local_earth.T)


def attitude_from_yaw(roll_pitch_yaw: Array) -> Array:
    """As in ROS and KITTI: yaw turns left from east, and positive pitch is nose down."""
    return Rotation.from_euler("xyz", roll_pitch_yaw).as_matrix()


def attitude_from_heading(roll_pitch_heading: Array) -> Array:
    """As in aviation: heading turns right from north, and positive pitch is nose up."""
    return R_ENU_NED @ attitude_from_yaw(roll_pitch_heading) @ R_FRD_FLU


def map_projection(origin: tuple[float, ...]) -> tuple[Callable[[Array], Array], Any]:
    """A function from the level frame at `origin` to its UTM zone, and that zone's CRS.

    Heights are above the ellipsoid.
    """
    from pyproj import CRS, Transformer

    latitude, longitude, height = origin
    zone, south = int((longitude + 180) // 6) % 60 + 1, latitude < 0
    steps = (
        f"+inv +proj=topocentric +lat_0={latitude!r} +lon_0={longitude!r} +h_0={height!r}",
        "+inv +proj=cart",
        f"+proj=utm +zone={zone}" + " +south" * south,
    )
    to_map = Transformer.from_pipeline("+proj=pipeline +ellps=WGS84 +step " + " +step ".join(steps))
    system = CRS.from_epsg((32700 if south else 32600) + zone)
    return lambda points: np.column_stack(to_map.transform(*points.T)), system
