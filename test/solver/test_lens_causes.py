from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.solver.lens_causes import TURNED, UNDISTORTED, lens_causes

K = np.array([[600.0, 0, 487], [0, 600, 262], [0, 0, 1]])
GIVEN = Intrinsics(960, 540, K, distortion=(-0.12, 0.03, 0.0, 0.0, 0.0))


@pytest.mark.parametrize(
    ("centre", "k1", "k2", "causes"),
    [
        ((484, 265), -0.11, 0.03, ()),
        ((500, 250), -0.12, 0.03, ()),
        ((472.5, 276), -0.12, 0.03, (TURNED,)),
        ((487, 262), -0.005, 0.003, (UNDISTORTED,)),
    ],
)
def test_a_slip_is_named_only_if_it_explains_the_refined_lens(centre, k1, k2, causes):
    refined = replace(
        GIVEN, K=np.column_stack([K[:, :2], [*centre, 1]]), distortion=(k1, k2, 0, 0, 0)
    )
    assert lens_causes(GIVEN, refined) == causes
