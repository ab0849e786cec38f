"""Finds the line along which two faces meet, over the length that both faces cover."""

from collections.abc import Iterator

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.cloud_edges import (
    CARTON_M,
    CREASE_INSET,
    FOOT_GAP,
    WARP_TO_SIDE,
    CloudEdge,
    Face,
)
from calib_nodes.features.mesh import RayMesh
from calib_nodes.geometry.planes import distances_beyond
from calib_nodes.geometry.poses import lengths, unit

# Faces whose normals have a larger cosine are too nearly parallel to determine their crease.
MAX_COSINE = 0.8
# A long crease is cut into pieces, so that a partial occlusion spoils only one piece.
SHORTEST_RAD, LONGEST_RAD = np.radians(2.0), np.radians(25.0)
MIN_NEAR_RETURNS, MAX_PASSED_SHARE = 4, 0.25
# A face that the lidar sees down to this height is taken to stand on the floor.
STANDING_M = 0.25
# Between these ranges, a foot's FOOT_GAP blends from that of near objects to that of far ones.
NEAR_AND_FAR_M = (3.0, 4.5)
# 1σ of one edge's offset from the others of its kind. Plinths and skirting blur a foot.
CREASE_SIGMA_M, FOOT_SIGMA_M = 0.0007, 0.002


def find_creases(one: Face, other: Face, reach_rad: float) -> Iterator[CloudEdge]:
    """`reach_rad` is how far from a crease the lidar's nearest beams may fall."""
    if abs(unit(one.plane) @ unit(other.plane)) > MAX_COSINE:
        return
    across = unit(one.plane - other.plane)
    near = [face.hits[np.abs(unit(face.hits) @ across) < reach_rad] for face in (one, other)]
    if min(map(len, near)) < MIN_NEAR_RETURNS:
        return
    behind = [
        np.median(distances_beyond(face.plane, hits)) > 0
        for face, hits in zip((other, one), near, strict=True)
    ]
    if behind[0] != behind[1]:
        return
    for ends in _shared_stretches(one, other, near, reach_rad):
        ways = _normal_moves(one, other)
        inset = {CREASE_INSET: ways.sum(axis=2, keepdims=True) * behind[0]}
        sigma_m = CREASE_SIGMA_M if behind[0] else FOOT_SIGMA_M
        yield CloudEdge("crease", (one, other), ends, inset, _own_errors(one, other, sigma_m))


def find_feet(face: Face, floor: Face, reach_rad: float) -> Iterator[CloudEdge]:
    """The edges where a face stands on the floor. No beam need hit the floor there."""
    if abs(unit(face.plane) @ unit(floor.plane)) > MAX_COSINE:
        return
    heights_m = -distances_beyond(floor.plane, face.hits)
    reach_m = reach_rad * float(np.median(lengths(face.hits)))
    if heights_m.min() > max(STANDING_M, reach_m):
        return
    for ends in _shared_stretches(
        face, floor, [face.hits[heights_m < heights_m.min() + reach_m]], reach_rad
    ):
        far = np.interp(lengths(ends).mean(), NEAR_AND_FAR_M, (0.0, 1.0))
        shares = [1 - far, far, 0.0] if face.size_m < CARTON_M else [0.0, 0.0, 1.0]
        gap = {FOOT_GAP: -_normal_moves(face, floor)[..., 1:] * shares}
        yield CloudEdge("foot", (face, floor), ends, gap, _own_errors(face, floor, FOOT_SIGMA_M))


def is_closed(edge: CloudEdge, mesh: RayMesh, reach_rad: float, tolerance_m: float) -> bool:
    """False if beams pass through a face beside the edge: a table has no foot."""
    first, second = unit(edge.ends)
    across = unit(np.cross(first, second))
    points = mesh.points[np.abs(mesh.rays @ across) < reach_rad]
    points = points[(points @ np.cross([across, second], [first, across]).T > 0).all(axis=1)]
    for face in edge.faces[: 1 if edge.kind == "foot" else 2]:
        hits = face.hits[np.argsort(lengths(face.hits - edge.ends.mean(axis=0)))[:40]]
        own = points[points @ across * np.median(hits @ across) > 0]
        passed = distances_beyond(face.plane, own) > 2 * tolerance_m
        if passed.sum() > MAX_PASSED_SHARE * len(own):
            return False
    return True


def _shared_stretches(
    one: Face, other: Face, near: list[Array], reach_rad: float
) -> Iterator[Array]:
    """The ends of each stretch of the planes' intersection that all of `near` lie beside."""
    way = unit(np.cross(one.plane, other.plane))
    foot = np.linalg.solve([one.plane, other.plane, way], [1.0, 1.0, 0.0])
    distance_m = float(np.linalg.norm(foot))
    # Positions along the line are measured as angles seen from the lidar.
    runs = [_runs(np.arctan2(hits @ way, distance_m), 1.5 * reach_rad) for hits in near]
    for first in runs[0]:
        for second in runs[-1]:
            begin, end = max(first[0], second[0]), min(first[1], second[1])
            if end - begin > SHORTEST_RAD:
                cuts = np.linspace(begin, end, int((end - begin) / LONGEST_RAD) + 2)
                points = foot + np.outer(distance_m * np.tan(cuts), way)
                yield from np.stack([points[:-1], points[1:]], axis=1)


def _runs(places: Array, gap: float) -> Array:
    places = np.sort(places)
    breaks = np.flatnonzero(np.diff(places) > gap)
    return np.column_stack([places[np.append(0, breaks + 1)], places[np.append(breaks, -1)]])


def _normal_moves(one: Face, other: Face) -> Array:
    """The Jacobian (2, 3, 2) of both ends with respect to each face's distance from the lidar."""
    normals = unit(np.array([one.plane, other.plane]))
    return np.tile(normals.T @ np.linalg.inv(normals @ normals.T), (2, 1, 1))


def _own_errors(one: Face, other: Face, sigma_m: float) -> Array:
    """Independent errors of each end along each face's normal. They include the face's warp."""
    sigmas_m = np.hypot(sigma_m, WARP_TO_SIDE * np.array([one.size_m, other.size_m]))
    moves = _normal_moves(one, other) * sigmas_m
    return np.dstack([moves * np.eye(2)[end][:, None, None] for end in range(2)])
