"""Finds a standing box's top edge. Only one ring may cross the lid, so it is assumed level."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import dense
from calib_nodes.estimation.variables import Key
from calib_nodes.features.cloud_edges import CARTON_M, CREASE_INSET, LID_BULGE, CloudEdge, Face
from calib_nodes.features.creases import SHORTEST_RAD
from calib_nodes.geometry.planes import distances_beyond
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.rig.lidar_model import Beams

# A side that leans by under 6° is a standing box's.
UPRIGHT_COSINE = 0.1
# A lid's returns lie this far behind the side, and within this distance of one height.
DEPTHS_M, THICKNESS_M = (0.04, 0.45), 0.006
MIN_RETURNS, LEAST_FACING = 8, 0.05
# A lid sags or bulges, and a box is not quite square.
SAG_SIGMA_M, TILT_SIGMA_RAD = 0.0025, 0.01


def find_top_edge(side: Face, floor: Face, beams: Beams, reach_rad: float) -> CloudEdge | None:
    down, inward = unit(floor.plane), unit(side.plane)
    if side.size_m > CARTON_M or abs(down @ inward) > UPRIGHT_COSINE:
        return None
    way = unit(np.cross(down, inward))
    along_m, drops_m = side.hits @ way, beams.points @ down
    highest_m, reach_m = (side.hits @ down).min(), reach_rad * lengths(side.hits).mean()
    near = np.flatnonzero((drops_m < highest_m + THICKNESS_M) & (drops_m > highest_m - reach_m))
    points = beams.points[near]
    depths_m, places_m = distances_beyond(side.plane, points), points @ way
    near = near[
        (depths_m > DEPTHS_M[0])
        & (depths_m < DEPTHS_M[1])
        & (places_m > along_m.min())
        & (places_m < along_m.max())
        & (unit(points) @ down > LEAST_FACING)
    ]
    if len(near) < MIN_RETURNS:
        return None
    lid = beams.select(near[np.abs(drops_m[near] - np.median(drops_m[near])) < THICKNESS_M])
    # Something that stands on the box, or behind it, has returns at many heights.
    if len(lid) < max(MIN_RETURNS, 0.8 * len(near)):
        return None
    middle, rows = lid.points.mean(axis=0), np.linalg.inv([side.plane, down, way])
    ends = np.array([rows @ [1.0, middle @ down, end] for end in (along_m.min(), along_m.max())])
    edge = CloudEdge("crease", (side,), ends, *_errors(lid, ends, down, inward), rows[:, 0])
    return edge if edge.span_rad > SHORTEST_RAD else None


def _errors(lid: Beams, ends: Array, down: Array, inward: Array) -> tuple[dict[Key, Array], Array]:
    lowering, count = np.tile(down[:, None], (2, 1, 1)), len(lid)
    by_lidar = lid.correction_jacobians(np.tile(down, (count, 1)), np.full(count, 1 / count))
    jacobians = {key: lowering * dense(J).sum(axis=0) for key, J in by_lidar.items()}
    jacobians[CREASE_INSET] = lowering + inward[:, None]
    jacobians[LID_BULGE] = lowering
    levers_m = (ends - lid.points.mean(axis=0)) @ np.linalg.svd(down[None])[2][1:].T
    sigmas_m = np.column_stack([np.full(2, SAG_SIGMA_M), TILT_SIGMA_RAD * levers_m])
    return jacobians, lowering * sigmas_m[:, None]
