"""Rectified, both cameras draw a point on one line, at the disparity that P states."""

import numpy as np
import pytest

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import invert, pose, rotation_matrix, transform
from calib_nodes.geometry.rectification import rectify

LENS = Intrinsics.unknown(640, 480)


@pytest.mark.parametrize("way", [(1, 0), (-1, 0), (0, 1), (0, -1)])
@pytest.mark.parametrize("seed", range(5))
def test_p_maps_the_reference_cameras_points_as_camera_info_defines(way, seed):
    random = np.random.default_rng(seed)
    place = 0.2 * np.array([*way, 0]) + random.normal(0, 0.01, 3)
    T_second_first = invert(pose(rotation_matrix(random.normal(0, 0.05, 3)), place))
    pair = rectify(LENS, LENS, T_second_first)
    first = random.uniform([-1, -1, 2], [1, 1, 6], (20, 3))
    points = first, transform(T_second_first, first)
    turned = [own @ each.R.T for own, each in zip(points, pair, strict=True)]
    reference, along = int(sum(way) < 0), abs(way[1])
    assert not pair[reference].P[:, 3].any()
    stated_m = pair[1 - reference].P[:, 3] / pair[0].P[0, 0]
    assert stated_m == pytest.approx(-np.linalg.norm(place) * np.eye(3)[along])
    assert np.allclose(turned[reference] + stated_m, turned[1 - reference])
    assert np.array_equal(pair[0].P[:, :3], pair[1].P[:, :3])
    assert all(np.linalg.det(each.R) == pytest.approx(1) for each in pair)


@pytest.mark.parametrize(("turn", "place"), [(1.2, [0.2, 0, 0]), (0, [0, 0, 0.2]), (0, [0, 0, 0])])
def test_other_cameras_are_no_pair(turn, place):
    assert rectify(LENS, LENS, pose(rotation_matrix([0, turn, 0]), place)) is None
