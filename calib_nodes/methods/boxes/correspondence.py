"""A trihedron together with its edges as measured in the image."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.edge_points import GAUSS_SHARES
from calib_nodes.features.image_edges import Edge, measure_edge_on_line
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import transform, unit
from calib_nodes.methods.boxes.corner import Corner
from calib_nodes.rig.camera_model import CameraModel

# The measured part of an edge, as fractions of its length. It avoids the vertex and the far end.
MEASURED_SHARES = (0.1, 0.92)


@dataclass(frozen=True, eq=False)
class Correspondence:
    view: str
    corner: Corner
    camera: CameraModel
    # The intrinsics with which the edges' rays were computed.
    lens: Intrinsics
    edges: dict[int, Edge]
    distance_m: float | None = None

    @cached_property
    def vertex_ray(self) -> Array:
        """The ray to the least-squares intersection of the image's edges."""
        ray = np.linalg.svd([edge.normal for edge in self.edges.values()])[2][-1]
        return ray * np.sign(ray @ next(iter(self.edges.values())).rays[0])

    @property
    def ends_m(self) -> Array:
        return np.outer(self.corner.lengths_m, MEASURED_SHARES)

    @property
    def measured_at_m(self) -> Array:
        return self.ends_m[:, :1] + np.diff(self.ends_m) * GAUSS_SHARES


def measure_edges(
    gray: Array,
    camera: Intrinsics,
    corner: Corner,
    T_camera_lidar: Array,
    normals: dict[int, Array],
    reach_px: float,
) -> dict[int, Edge]:
    """Measures each edge in the image, near its line in `normals` if it has one, and otherwise
    where `T_camera_lidar` projects it."""
    points = corner.points(np.outer(corner.lengths_m, MEASURED_SHARES))
    edges = {}
    for k, rays in enumerate(unit(transform(T_camera_lidar, points))):
        edge = measure_edge_on_line(gray, camera, rays, normals.get(k, np.zeros(3)), reach_px)
        if edge is not None:
            edges[k] = edge
    return edges
