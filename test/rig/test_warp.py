import numpy as np
import pytest

from calib_nodes.geometry.poses import rotation_matrix
from calib_nodes.rig.warp import narrow_view, warp_directions

RANDOM = np.random.default_rng(0)
SLOPES, DEPTHS_M = RANDOM.uniform(-0.5, 0.5, (500, 2)), RANDOM.uniform(1, 3, 500)


def seen(slopes=SLOPES, depths_m=DEPTHS_M):
    return np.column_stack([np.ones(len(slopes)), slopes]) * depths_m[:, None]


def test_a_lidar_that_looks_all_round_has_no_warp():
    assert narrow_view(RANDOM.normal(size=(500, 3)) * [5, 5, 1]) is None


@pytest.mark.parametrize("turn", [(0, 0, 0), (1.2, -1.2, 1.2)])
@pytest.mark.parametrize(
    "wrong",
    [seen(SLOPES * [1.02, 0.99]), seen(depths_m=1 / (1 / DEPTHS_M + 0.004 * (1 + SLOPES[:, 0])))],
    ids=["focal lengths", "tilted disparity"],
)
def test_the_warp_spans_a_depth_cameras_errors_whichever_way_it_looks(wrong, turn):
    points, errors = (each @ rotation_matrix(turn).T for each in (seen(), wrong - seen()))
    columns = warp_directions(points, narrow_view(points)).reshape(10, -1).T
    left = errors.ravel() - columns @ np.linalg.lstsq(columns, errors.ravel(), rcond=None)[0]
    assert left.std() < 0.1 * errors.std()
