"""A cloud coloured by a camera's image, and its PLY file."""

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.results.overlay import visible_points

# The lidar sees round things that the camera does not. A point counts as hidden if a much
# nearer one lands within about this angle of it.
SHADOW_DEG = 0.4
HIDDEN_BEYOND = 1.3
PLY_VERTEX = np.dtype([("xyz", "<f4", 3), ("rgb", "u1", 3)])


def colour_points(
    bgr: Array, points_lidar: Array, T_camera_lidar: Array, intrinsics: Intrinsics
) -> tuple[Array, Array]:
    """The indices of the points that the camera sees, and their 8-bit RGB colours."""
    indices, pixels, distances_m = visible_points(points_lidar, T_camera_lidar, intrinsics)
    cell_px = max(1, round(intrinsics.focal_px * np.radians(SHADOW_DEG)))
    columns, rows = (pixels // cell_px).T
    shape = (intrinsics.height // cell_px + 1, intrinsics.width // cell_px + 1)
    nearest_m: Array = np.full(shape, np.finfo(np.float32).max, np.float32)
    far_first = np.argsort(-distances_m)
    nearest_m[rows[far_first], columns[far_first]] = distances_m[far_first]
    # Closing the gaps between near points, without growing their outline.
    nearest_m = cv2.morphologyEx(nearest_m, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    seen = distances_m / HIDDEN_BEYOND <= nearest_m[rows, columns]
    return indices[seen], bgr[pixels[seen, 1], pixels[seen, 0], ::-1]


def ply_bytes(points: Array, rgb: Array) -> bytes:
    vertices = np.empty(len(points), PLY_VERTEX)
    vertices["xyz"], vertices["rgb"] = points, rgb
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment metres, in the lidar's frame",
        f"element vertex {len(points)}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        "end_header\n",
    ]
    return "\n".join(header).encode() + vertices.tobytes()
