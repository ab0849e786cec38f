"""Planes and creases, in a room with one cupboard."""

import numpy as np
import pytest

from calib_nodes.model.creases import find_creases
from calib_nodes.model.plane_growing import grow_planes
from calib_nodes.model.planes import NO_PLANE

from support.bundles import CUPBOARD, NOISE_M, ROOM, mapped_room

# Each as its axis, the sign of its normal, and its place along that axis.
ROOM_FACES = {(axis, 1 - 2 * side, ROOM[side, axis]) for axis in range(3) for side in (0, 1)}
CUPBOARD_FACES = {(axis, 2 * side - 1, CUPBOARD[side, axis]) for axis in (0, 1) for side in (0, 1)}


def faces(planes):
    axes = np.abs(planes.normals).argmax(axis=1)
    return [
        (axis, round(normal[axis]), round(centre[axis], 2))
        for axis, normal, centre in zip(axes, planes.normals, planes.centres, strict=True)
    ]


def test_each_face_that_was_seen_is_found_and_no_other():
    points, planes, labels = mapped_room()
    assert set(faces(planes)) == ROOM_FACES | CUPBOARD_FACES
    assert np.median(np.degrees(np.arccos(np.abs(planes.normals).max(axis=1)))) < 0.1
    on = labels != NO_PLANE
    assert on.mean() > 0.9 and planes.thickness_m.max() < 1.5 * NOISE_M
    assert np.abs(planes.distances_m(points[on], labels[on])).max() < 5 * NOISE_M


def test_a_bush_has_no_planes_and_no_creases():
    points = np.random.default_rng(0).normal([4, 0, 0], 0.5, (5000, 3))
    planes, labels = grow_planes(points, points)
    assert len(planes) == len(find_creases(planes)) == 0 and (labels == NO_PLANE).all()


def test_the_creases_lie_on_the_true_edges_and_only_the_cupboard_s_are_convex():
    planes = mapped_room()[1]
    creases, own = find_creases(planes), faces(planes)
    pairs = [frozenset(own[plane] for plane in pair) for pair in creases.planes]
    errors = [
        (point[axis] - place_m, direction[axis])
        for pair, point, direction in zip(pairs, creases.points, creases.directions, strict=True)
        for axis, _, place_m in pair
    ]
    errors_m, errors_rad = np.abs(errors).T
    assert np.median(errors_m) < NOISE_M / 5 and np.median(errors_rad) < 0.001
    # A wall is found in pieces, and the smallest have only some tens of returns.
    assert errors_m.max() < 3 * NOISE_M
    assert creases.is_convex.tolist() == [pair <= CUPBOARD_FACES for pair in pairs]
    assert len({pair for pair in pairs if pair <= ROOM_FACES}) == 12 and creases.is_convex.any()


def test_creases_move_with_their_planes():
    planes = mapped_room()[1]
    moved = planes.moved(np.random.default_rng(0).normal(0, 0.005, (len(planes), 3)))
    before = find_creases(planes)
    after = before.on(moved)
    assert max(np.abs(moved.distances_m(after.points, own)).max() for own in after.planes.T) < 1e-9
    assert 0.001 < np.abs(after.points - before.points).max() < 0.1


@pytest.mark.parametrize(
    ("point", "eye", "is_visible"),
    [
        # The foot of the wall behind the cupboard: through that, past it, and from behind it.
        ((4.0, 0.0, 0.0), (-2.0, 0.0, 1.0), False),
        ((4.0, 2.5, 0.0), (-2.0, 0.0, 1.0), True),
        ((4.0, 0.0, 0.0), (3.2, 2.2, 1.1), True),
        # The cupboard's upright edge: with both faces in view, with one, and with neither.
        ((1.5, 0.8, 1.0), (-1.0, 2.0, 1.2), True),
        ((1.5, 0.8, 1.0), (-2.0, 0.0, 1.0), True),
        ((1.5, 0.8, 1.0), (3.5, -2.0, 1.0), False),
        # The foot of its front needs that face in view.
        ((1.5, 0.0, 0.0), (-2.0, 0.0, 1.0), True),
        ((1.5, 0.0, 0.0), (3.2, 2.2, 1.1), False),
    ],
)
def test_the_cupboard_hides_what_is_behind_it(point, eye, is_visible):
    planes = mapped_room()[1]
    creases = find_creases(planes)
    apart_m = np.linalg.norm(creases.points - point, axis=1)
    nearest = creases.select([apart_m.argmin()])
    assert apart_m.min() < 0.3
    assert nearest.are_visible(planes, np.array([eye])).tolist() == [is_visible]
