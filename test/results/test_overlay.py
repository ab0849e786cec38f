import numpy as np

from calib_nodes.results.overlay import draw_points
from calib_nodes.simulation.rig import make_rig

LENS = make_rig().intrinsics


def covered(pixels):
    blank = np.zeros((LENS.height, LENS.width, 3), np.uint8)
    return draw_points(blank, 5 * LENS.unproject(pixels), np.eye(4), LENS).any(axis=2)


def test_a_cloud_that_crowds_into_a_corner_leaves_that_corner_visible():
    pixels = np.random.default_rng(0).uniform(0, 96, (20_000, 2))
    assert 0.1 < covered(pixels)[:96, :96].mean() < 0.21


def test_a_sparse_cloud_loses_no_point():
    pixels = np.array([(u, v) for u in range(10, 600, 3) for v in range(10, 300, 25)])
    assert covered(pixels)[pixels[:, 1], pixels[:, 0]].all()
