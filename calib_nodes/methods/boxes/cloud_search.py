"""Finds trihedra in a cloud: three touching patches, each with the others on one side of it."""

from collections.abc import Iterator

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.mesh import RayMesh
from calib_nodes.features.patches import NO_PATCH, Patches, touching_patches
from calib_nodes.geometry.planes import distances_beyond
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.methods.boxes.corner import Corner
from calib_nodes.methods.boxes.face_fit import fit_corner
from calib_nodes.rig.lidar_model import Beams

# The least |determinant| of the three unit normals. It is 1 for a right-angled corner.
MIN_SQUARENESS = 0.6
# A face includes only points this close to the vertex: walls are seldom flat to millimetres beyond.
FACE_REACH_M = 1.2
# Each face must have a point this close to the vertex, or the planes meet only by extrapolation.
VERTEX_GAP_M = 0.45
ONE_SIDED_SHARE = 0.85
SAME_VERTEX_M = 0.1


def find_trihedra(beams: Beams, mesh: RayMesh, patches: Patches) -> list[Corner]:
    """The trihedra that the patches form, the most precise first."""
    fitted = []
    for triple in _touching_triples(mesh, patches):
        planes = patches.planes[triple]
        vertex = np.linalg.solve(planes, np.ones(3))
        near = lengths(mesh.points - vertex) < FACE_REACH_M
        faces = [near & (patches.labels == patch) for patch in triple]
        convex = _convexity(
            planes, vertex, [mesh.points[face] for face in faces], patches.tolerance_m
        )
        if convex is None:
            continue
        # Add unlabelled neighbours, which noise or a rough first plane kept out of the patches.
        members = np.any(faces, axis=0)
        members |= (mesh.neighbours @ members > 0) & (patches.labels == NO_PATCH)
        corner = fit_corner(beams.select(members[mesh.parent]), planes, convex, patches.tolerance_m)
        if corner is not None and _is_square_enough(corner.planes):
            fitted.append(corner)
    corners: list[Corner] = []
    for corner in sorted(fitted, key=lambda corner: corner.edge_sigmas_rad.sum()):
        if all(np.linalg.norm(corner.vertex - kept.vertex) > SAME_VERTEX_M for kept in corners):
            corners.append(corner)
    return corners


def _is_square_enough(planes: Array) -> Array:
    return np.abs(np.linalg.det(unit(planes))) > MIN_SQUARENESS


def _touching_triples(mesh: RayMesh, patches: Patches) -> Iterator[Array]:
    later = np.triu(touching_patches(mesh, patches), 1)
    for first, second in np.argwhere(later):
        for third in np.flatnonzero(later[first] & later[second]):
            triple = np.array([first, second, third])
            if _is_square_enough(patches.planes[triple]):
                yield triple


def _convexity(planes: Array, vertex: Array, faces: list[Array], tolerance_m: float) -> bool | None:
    """True for a box's corner, False for a room's, and None if the faces make neither."""
    if any(lengths(face - vertex).min(initial=np.inf) > VERTEX_GAP_M for face in faces):
        return None
    depths = [
        distances_beyond(plane, face)
        for i, plane in enumerate(planes)
        for j, face in enumerate(faces)
        if i != j
    ]
    for convex, sign in ((True, 1), (False, -1)):
        if all(np.mean(sign * depth > -tolerance_m) > ONE_SIDED_SHARE for depth in depths):
            return convex
    return None
