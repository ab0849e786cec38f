import numpy as np

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.odometry.stuck import StuckCorners

LENS = Intrinsics(640, 480, np.array([[400.0, 0, 320], [0, 400, 240], [0, 0, 1]]))
PIXELS = np.random.default_rng(0).uniform(100, (540, 470), (600, 2))
IDS = np.arange(len(PIXELS))


def followed(corners, moving, steps):
    for step in steps:
        stuck = corners.among(IDS, PIXELS + np.outer(moving, [5.0 * step - 50, 0]), LENS)
    return stuck


def test_corners_on_the_robots_own_body_are_stuck_once_the_picture_has_moved():
    corners, on_body = StuckCorners(), PIXELS[:, 1] > 380
    assert not followed(corners, ~on_body, range(5)).any()
    assert (followed(corners, ~on_body, range(5, 20)) == on_body).all()
    assert (corners.holds(IDS) == on_body).all()


def test_a_body_is_found_though_bare_walls_give_few_other_corners():
    corners, on_body = StuckCorners(), IDS >= 8
    pixels = np.where(on_body[:, None], PIXELS * (1, 0.25) + (0, 350), PIXELS * (1, 0.5))
    for step in range(20):
        stuck = corners.among(IDS, pixels + np.outer(~on_body, [5.0 * step - 50, 0]), LENS)
    assert (stuck == on_body).all()


def test_a_passer_by_does_not_make_a_standing_scene_stuck():
    assert not followed(StuckCorners(), np.abs(PIXELS[:, 0] - 320) < 60, range(20)).any()


def test_a_corner_that_moves_after_all_is_free_for_good():
    corners, is_far = StuckCorners(), PIXELS[:, 1] < 150
    assert followed(corners, ~is_far, range(20))[is_far].all()
    assert not followed(corners, np.ones(len(IDS)), [19]).any()
    assert not followed(corners, ~is_far, range(20)).any()
