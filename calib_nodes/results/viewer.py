"""The coloured cloud and the matched edges in an Open3D window."""

import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import invert
from calib_nodes.results.colouring import colour_points
from calib_nodes.sensors.frames import View

UNSEEN_GRAY = 0.75
MAGENTA = (1.0, 0.0, 1.0)


def load_open3d() -> Any:
    try:
        import open3d
    except (ImportError, OSError) as error:
        raise InputError(
            f"the 3D view needs Open3D ({error}): pip install 'lidar_camera_calib[viewer]', "
            "or open a result's coloured*.ply in any viewer"
        ) from None
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise InputError("there is no display: copy a result's coloured*.ply to a desktop instead")
    return open3d


def show(open3d: Any, view: View, T_camera_lidar: Array, lines: Sequence[Array]) -> None:
    """It opens from just behind the camera. `lines` are pairs of points in the lidar's frame."""
    points, image = view.scan.points.astype(float), view.image
    seen, rgb = colour_points(image.pixels.bgr(), points, T_camera_lidar, image.intrinsics)
    colours = np.full(points.shape, UNSEEN_GRAY)
    colours[seen] = rgb / 255
    vectors = open3d.utility.Vector3dVector
    cloud = open3d.geometry.PointCloud(vectors(points))
    cloud.colors = vectors(colours)
    T_lidar_camera = invert(T_camera_lidar)
    axes = open3d.geometry.TriangleMesh.create_coordinate_frame
    shapes = [cloud, axes(0.15), axes(0.1).transform(T_lidar_camera)]
    if lines:
        ends = open3d.utility.Vector2iVector(np.arange(2 * len(lines)).reshape(-1, 2))
        edges = open3d.geometry.LineSet(vectors(np.vstack(lines)), ends)
        shapes.append(edges.paint_uniform_color(MAGENTA))
    ahead, down = T_lidar_camera[:3, 2], T_lidar_camera[:3, 1]
    centre = np.median(points[seen], axis=0) if len(seen) else ahead
    open3d.visualization.draw_geometries(
        shapes, lookat=centre, front=-ahead - 0.3 * down, up=-down, zoom=0.15
    )
