"""A cloud coloured by a camera's image, and its PLY file."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.shadows import unshadowed
from calib_nodes.results.overlay import visible_points

PLY_VERTEX = np.dtype([("xyz", "<f4", 3), ("rgb", "u1", 3)])


def colour_points(
    bgr: Array, points_lidar: Array, T_camera_lidar: Array, intrinsics: Intrinsics
) -> tuple[Array, Array]:
    """The indices of the points that the camera sees, and their 8-bit RGB colours."""
    indices, pixels, distances_m = visible_points(points_lidar, T_camera_lidar, intrinsics)
    seen = unshadowed(pixels, distances_m, intrinsics.focal_px)
    return indices[seen], bgr[pixels[seen, 1], pixels[seen, 0], ::-1]


def ply_bytes(points: Array, rgb: Array, whose: str = "the lidar's") -> bytes:
    vertices = np.empty(len(points), PLY_VERTEX)
    vertices["xyz"], vertices["rgb"] = points, rgb
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment metres, in {whose} frame",
        f"element vertex {len(points)}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        "end_header\n",
    ]
    return "\n".join(header).encode() + vertices.tobytes()
