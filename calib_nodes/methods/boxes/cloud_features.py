"""The corners, edges and boxes in the part of a cloud that a camera may see."""

from dataclasses import dataclass, field

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.boxes import Box, find_boxes
from calib_nodes.features.cloud_edges import CloudEdge
from calib_nodes.features.edge_finding import find_edges
from calib_nodes.features.floor import find_floor
from calib_nodes.features.mesh import RayMesh
from calib_nodes.features.outlines import Fan
from calib_nodes.features.patches import planar_patches
from calib_nodes.geometry.poses import lengths
from calib_nodes.methods.boxes.cloud_search import find_trihedra
from calib_nodes.methods.boxes.corner import Corner
from calib_nodes.rig.lidar_model import Beams
from calib_nodes.sensors.frames import Scan

# Nearer returns are the robot's own body.
NEAREST_M = 0.4
MIN_CLOUD_POINTS = 50


@dataclass(eq=False)
class CloudFeatures:
    corners: list[Corner] = field(default_factory=list)
    edges: list[CloudEdge] = field(default_factory=list)
    _beams: Beams | None = None
    _tolerance_m: float = 0.0
    _boxes: list[Box] | None = None

    @classmethod
    def of(
        cls,
        scan: Scan,
        ahead: Array,
        down: Array,
        widest_rad: float,
        corner_range_m: float,
        edge_range_m: float,
    ) -> "CloudFeatures":
        ranges, beams = lengths(scan.points), Beams.of(scan)
        in_range = (ranges > NEAREST_M) & (ranges < max(corner_range_m, edge_range_m))
        kept = in_range & (scan.points @ ahead > np.cos(widest_rad) * ranges)
        if kept.sum() < MIN_CLOUD_POINTS:
            return cls()
        floor = find_floor(beams.select(in_range), down)
        beams, mesh = beams.select(kept), RayMesh.of(scan.select(kept))
        patches = planar_patches(mesh)
        return cls(
            [c for c in find_trihedra(beams, mesh, patches) if lengths(c.vertex) < corner_range_m],
            [e for e in find_edges(beams, mesh, patches, floor) if e.range_m < edge_range_m],
            beams,
            patches.tolerance_m,
        )

    def boxes(self, view_name: str) -> list[Box]:
        """Fits whole boxes on first use only, because that is slow and seldom needed."""
        if self._boxes is None and self._beams is not None:
            self._boxes = find_boxes(self.edges, Fan(self._beams), self._tolerance_m, view_name)
        return self._boxes or []
