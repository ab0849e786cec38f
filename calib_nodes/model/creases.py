"""Creases, the lines where two map planes meet: sample points on them, and their visibility."""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.groups import means
from calib_nodes.geometry.poses import cross, dots, lengths, unit
from calib_nodes.model.landmarks import Rows
from calib_nodes.model.planes import NO_PLANE, Planes

# Two planes form a crease only if their normals differ by more than about 35°.
MOST_COSINE = 0.8
# A plane this many times thicker than the usual wall is rough.
ROUGH = 1.3
# In map cells: how close both planes' returns must come to the crease, and the points' spacing.
REACH_CELLS, SPACING_CELLS = 1.2, 2.0


@dataclass(frozen=True, eq=False)
class Creases(Rows):
    points: Array
    directions: Array
    # (n, 2): the indices of the two planes that meet.
    planes: Array
    is_convex: Array

    def on(self, planes: Planes) -> "Creases":
        """The creases projected onto the intersections of the updated planes."""
        return Creases(*_on_line(planes, self.planes, self.points), self.planes, self.is_convex)

    def are_visible(self, planes: Planes, eyes: Array) -> Array:
        """Whether point i is visible from the camera centre `eyes[i]`.

        A convex crease needs either face turned to the camera, and a concave one both. No other
        plane may occlude it.
        """
        faces = np.array([planes.distances_m(eyes, own) > 0 for own in self.planes.T])
        visible = np.where(self.is_convex, faces.any(axis=0), faces.all(axis=0))
        heights = dots(planes.centres, planes.normals)
        at_eyes, at_points = (ends @ planes.normals.T - heights for ends in (eyes, self.points))
        crosses = (at_eyes * at_points < 0) & (np.abs(at_points) > planes.cell_m / 2)
        ray, plane = np.nonzero(crosses & visible[:, None])
        share = at_eyes[ray, plane] / (at_eyes - at_points)[ray, plane]
        met = eyes[ray] + share[:, None] * (self.points - eyes)[ray]
        near = lengths(met - planes.centres[plane]) < planes.radii_m[plane]
        apart_m = planes.support_tree.query(met[near], 1, 0.0, 2, planes.cell_m / 2)[0]
        visible[ray[near][np.isfinite(apart_m)]] = False
        return visible


def find_creases(planes: Planes) -> Creases:
    pairs = planes.support_tree.query_pairs(
        1.6 * REACH_CELLS * planes.cell_m, output_type="ndarray"
    )
    owners = planes.support_planes[pairs]
    on = planes.support_planes[planes.support_planes != NO_PLANE]
    # A rough surface, such as a row of books, does not end in a line.
    usual_m = np.quantile(planes.thickness_m[on], 0.7) if len(on) else 0.0
    is_smooth = np.append(planes.thickness_m < ROUGH * usual_m, False)
    differ = (owners[:, 0] != owners[:, 1]) & is_smooth[owners].all(axis=1)
    pairs = np.take_along_axis(pairs[differ], owners[differ].argsort(axis=1), axis=1)
    owners = planes.support_planes[pairs]
    steep = np.abs(dots(*planes.normals[owners.T])) < MOST_COSINE
    places, owners = planes.support[pairs[steep]], owners[steep]
    points, directions = _on_line(planes, owners, places.mean(axis=1))
    # How far each plane's cell lies in front of the other plane.
    ahead_m = np.column_stack([planes.distances_m(places[:, k], owners[:, 1 - k]) for k in (0, 1)])
    aside_m = lengths(cross(places - points[:, None], directions[:, None]))
    close = (aside_m < REACH_CELLS * planes.cell_m).all(axis=1)
    close &= ahead_m[:, 0] * ahead_m[:, 1] > 0
    steps = np.floor(dots(points, directions) / (SPACING_CELLS * planes.cell_m)).astype(int)
    keys, piece, counts = np.unique(
        np.column_stack([owners, steps])[close], axis=0, return_inverse=True, return_counts=True
    )
    piece = piece.ravel()
    points, directions = _on_line(planes, keys[:, :2], means(piece, points[close]))
    is_convex = means(piece, ahead_m[close, 0]) < 0
    return Creases(points, directions, keys[:, :2], is_convex).select(counts > 1)


def _on_line(planes: Planes, owners: Array, near: Array) -> tuple[Array, Array]:
    """Projects `near` onto each pair of planes' intersection. Returns the points and directions."""
    normals = planes.normals[owners]
    distances_m = np.column_stack([planes.distances_m(near, own) for own in owners.T])
    shares = np.linalg.solve(normals @ normals.swapaxes(1, 2), distances_m[..., None])
    return near - (shares * normals).sum(axis=1), unit(cross(normals[:, 0], normals[:, 1]))
