"""From a cloud's patches to its faces, and to all of their edges."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.cloud_edges import CARTON_M, CloudEdge, Face
from calib_nodes.features.creases import MAX_COSINE, find_creases, find_feet, is_closed
from calib_nodes.features.lids import find_top_edge
from calib_nodes.features.mesh import RayMesh
from calib_nodes.features.outlines import Fan, find_outline
from calib_nodes.features.patches import NO_PATCH, Patches, touching_patches
from calib_nodes.geometry.planes import distances_beyond
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.rig.lidar_model import Beams

MIN_FACE_RETURNS, MAX_FACES = 15, 40
# A face whose normal is more uncertain than this is a narrow strip, about which its plane can turn.
MAX_TILT_SIGMA_RAD = np.radians(7.0)
# A person's radius of curvature is below this. A carton's bulge has ten times the radius.
ROUND_RADIUS_M, SMOOTH_COSINE = 0.4, np.cos(np.radians(65.0))
SAME_LINE_RAD = np.radians(0.4)


def find_edges(
    beams: Beams, mesh: RayMesh, patches: Patches, floor: Face | None
) -> list[CloudEdge]:
    """`mesh` must have been built from `beams`."""
    if not len(patches.planes):
        return []
    touching, labels = touching_patches(mesh, patches), patches.labels[mesh.parent]
    sizes = np.bincount(patches.labels + 1, minlength=len(patches.planes) + 1)[1:]
    faces = {}
    for patch in np.argsort(-sizes)[:MAX_FACES]:
        others = [*patches.planes[touching[patch]], *([floor.plane] if floor else [])]
        face = _face(
            beams.select(labels == patch), patches.planes[patch], others, patches.tolerance_m
        )
        if face is not None and not (floor and _is_part_of(face, floor, patches.tolerance_m)):
            faces[int(patch)] = face
    faces = _without_round_bodies(faces, touching)
    reach_rad, edges = _reach_rad(mesh), list[CloudEdge]()
    for patch, face in faces.items():
        edges += find_feet(face, floor, reach_rad) if floor else ()
        for other in faces:
            if other > patch and touching[patch, other]:
                edges += find_creases(face, faces[other], reach_rad)
    edges = [edge for edge in edges if is_closed(edge, mesh, reach_rad, patches.tolerance_m)]
    for face in faces.values():
        top = find_top_edge(face, floor, beams, reach_rad) if floor else None
        edges += [top] if top and _is_new(top, edges) else []
    fan, bordering = Fan(beams), _bordering(mesh, patches)
    for patch, face in faces.items():
        members = np.flatnonzero(bordering[:, patch][mesh.parent])
        members = members[
            np.abs(distances_beyond(face.plane, beams.points[members])) < patches.tolerance_m
        ]
        edges += [side for side in find_outline(face, fan, members) if _is_new(side, edges)]
    return edges


def _face(beams: Beams, plane: Array, others: Sequence[Array], tolerance_m: float) -> Face | None:
    """Fit a face without the strips along its creases, which hold returns of the next face."""
    hits = beams.points / (beams.points @ plane)[:, None]
    clear = np.ones(len(hits), bool)
    for other in others:
        if abs(unit(other) @ unit(plane)) < MAX_COSINE:
            depths_m = np.abs(distances_beyond(other, np.array([hits, beams.points])))
            clear &= depths_m.min(axis=0) > tolerance_m
    if clear.sum() < MIN_FACE_RETURNS:
        return None
    face = Face.fitted(beams.select(clear))
    across = np.eye(3) - np.outer(unit(face.plane), unit(face.plane))
    tilt_rad = np.sqrt(np.trace(across @ face.rough_covariance)) / np.linalg.norm(face.plane)
    return face if tilt_rad < MAX_TILT_SIGMA_RAD else None


def _without_round_bodies(faces: dict[int, Face], touching: Array) -> dict[int, Face]:
    """A person, a bin or a pillar has no fixed edge: each sensor sees another outline of it."""
    rounded = [
        patch for patch, face in faces.items() if face.curvature_bounds[0] > 1 / ROUND_RADIUS_M
    ]

    def runs_into(patch: int, other: int) -> bool:
        smooth = unit(faces[patch].plane) @ unit(faces[other].plane) > SMOOTH_COSINE
        return bool(touching[patch, other] and smooth and faces[patch].size_m < CARTON_M)

    return {
        patch: face
        for patch, face in faces.items()
        if patch not in rounded and not any(runs_into(patch, other) for other in rounded)
    }


def _is_part_of(face: Face, floor: Face, tolerance_m: float) -> bool:
    return bool(np.median(np.abs(distances_beyond(floor.plane, face.hits))) < tolerance_m)


def _reach_rad(mesh: RayMesh) -> float:
    """How far from a crease its nearest usable returns may lie.

    It covers the ring spacing, which for a sparse lidar is a triangle's longest side, and the strip
    that `_face` leaves out.
    """
    corners = mesh.rays[mesh.triangles]
    return 1.6 * float(np.median(lengths(corners - np.roll(corners, 1, axis=1)).max(axis=1))) + 0.01


def _bordering(mesh: RayMesh, patches: Patches) -> Array:
    """Boolean (points, patches): the point is in the patch, or is beside it and in no patch."""
    member = patches.labels[:, None] == np.arange(len(patches.planes))
    beside = mesh.neighbours @ member.astype(np.float32) > 0
    return member | (beside & (patches.labels == NO_PATCH)[:, None])


def _is_new(found: CloudEdge, edges: Sequence[CloudEdge]) -> bool:
    """False if the face already has an edge along this line.

    A crease with a face that is seen edge-on is also found as an outline, or as a lid's edge.
    """
    lines = (unit(np.cross(*edge.ends)) for edge in edges if found.faces[0] in edge.faces)
    return all(np.abs(unit(found.ends) @ line).max() > SAME_LINE_RAD for line in lines)
