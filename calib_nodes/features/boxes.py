"""Finds whole boxes among a cloud's faces, and gives all of their edges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key
from calib_nodes.features.box_fit import BoxFit, fit_box
from calib_nodes.features.cloud_edges import (
    BOX_NOISE,
    BULGE_TO_SIDE,
    CARTON_M,
    CREASE_INSET,
    CloudEdge,
    Face,
)
from calib_nodes.features.creases import SHORTEST_RAD
from calib_nodes.features.cuboids import EDGES, Cuboid
from calib_nodes.features.outlines import OUTLINE_SIGMA_RAD, Fan
from calib_nodes.geometry.poses import lengths, rotation_matrix, unit

# On a small box, noisy patches include returns of the neighbouring sides. The sides then seem less
# perpendicular than they are, so the limit on the cosine between their normals is loose.
MAX_COSINE, OWN_FACE_M = 0.6, 0.03
SAMPLE, TURNS, TURN_SPREADS_RAD = 200, 100, np.radians([20.0, 8.0, 3.0])


@dataclass(frozen=True, eq=False)
class BoxEdge(CloudEdge):
    """An edge placed by its box's fit. Its single face only identifies the box."""

    # The two sides of the cuboid that meet at this edge.
    sides: tuple[int, ...] = ()
    # How the two ends move with 1σ of each noise component of the box's fit: (2, 3, count).
    box_errors: Array = field(default_factory=lambda: np.zeros((2, 3, 0)))

    @cached_property
    def by_planes(self) -> Array:
        return np.zeros((1, 2, 3, 3))

    @cached_property
    def rough_errors(self) -> Array:
        return np.dstack([self.own_errors, self.box_errors])


@dataclass(frozen=True, eq=False)
class Box:
    cuboid: Cuboid
    # The edges whose position the cloud determines, including hidden ones.
    edges: tuple[BoxEdge, ...]

    def seen_from(self, viewpoint: Array) -> list[BoxEdge]:
        facing = self.cuboid.facing(viewpoint)
        return [edge for edge in self.edges if facing[list(edge.sides)].any()]

    def holds(self, face: Face) -> bool:
        return bool(np.median(self.cuboid.outside_m(face.hits).max(axis=1)) < OWN_FACE_M)


def find_boxes(edges: Sequence[CloudEdge], fan: Fan, tolerance_m: float, name: str) -> list[Box]:
    """Grow boxes from the creases among `edges`. `name` must be unique to this cloud."""
    boxes: list[Box] = []
    for crease in sorted(filter(_may_be_a_cartons, edges), key=lambda edge: -edge.span_rad):
        if any(box.holds(face) for box in boxes for face in crease.faces):
            continue
        if fit := _box_at(crease, fan, tolerance_m):
            noise = Key(BOX_NOISE, f"{name} {len(boxes)}")
            boxes.append(Box(fit.cuboid, tuple(_edges(fit, crease.faces[0], noise))))
    return boxes


def _may_be_a_cartons(edge: CloudEdge) -> bool:
    if edge.kind != "crease" or len(edge.faces) < 2 or not edge.jacobians[CREASE_INSET].any():
        return False
    one, other = edge.faces
    square = abs(float(unit(one.plane) @ unit(other.plane))) < MAX_COSINE
    return square and max(one.size_m, other.size_m) < CARTON_M


def _box_at(crease: CloudEdge, fan: Fan, tolerance_m: float) -> BoxFit | None:
    one, other = (unit(face.plane) for face in crease.faces)
    left, _, right = np.linalg.svd([one, other, np.cross(one, other)])
    points = np.vstack([face.beams.points for face in crease.faces])
    members = np.unique(fan.tree.query(unit(points))[1])
    return fit_box(_tightest(left @ right, points), fan, members, tolerance_m)


def _tightest(axes: Array, points: Array) -> Cuboid:
    """Search around `axes` at random for the cuboid whose front sides best fit the points."""
    random = np.random.default_rng(0)
    some = random.permutation(points)[:SAMPLE]
    for spread_rad in TURN_SPREADS_RAD:
        turns = rotation_matrix(
            random.normal(0, spread_rad, (TURNS, 3)) * (np.arange(TURNS) > 0)[:, None]
        )
        tried = axes @ turns
        away = tried * np.sign(tried @ some.mean(axis=0))[..., None]
        along = away @ some.T
        depths_m = (along - np.percentile(along, 10, axis=2, keepdims=True)).min(axis=1)
        axes = tried[np.abs(depths_m).mean(axis=1).argmin()]
    return Cuboid.around(axes, points)


def _edges(box: BoxFit, face: Face, noise: Key) -> Iterator[BoxEdge]:
    cuboid, root = box.cuboid, np.linalg.cholesky(box.covariance)
    scanned = cuboid.facing(np.zeros(3))
    for sides in EDGES[box.placed[EDGES].all(axis=1)]:
        ends, outward = cuboid.ends(sides), cuboid.normals[sides].T
        moves = cuboid.edge_jacobian(np.array([sides, sides]), ends)
        jacobians = {key: moves @ J for key, J in box.by_lidar.items()}
        jacobians[noise] = moves @ root
        jacobians[CREASE_INSET] = np.tile(-outward.sum(axis=1, keepdims=True), (2, 1, 1))
        # A scanned side may bulge. A hidden side is known only from the box's silhouette.
        bulge_m, rim_m = BULGE_TO_SIDE * cuboid.sides_m.mean(), OUTLINE_SIGMA_RAD * lengths(ends[0])
        own = np.tile(outward * np.hypot(bulge_m, rim_m * ~scanned[sides]), (2, 1, 1))
        edge = BoxEdge(
            "crease" if scanned[sides].all() else "outline",
            (face,),
            ends + moves @ box.step,
            jacobians,
            own,
            sides=tuple(sides),
            box_errors=jacobians[noise],
        )
        if edge.span_rad > SHORTEST_RAD:
            yield edge
