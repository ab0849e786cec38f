import numpy as np
import pytest

from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.validation.timing import aliasing_s

TIMES_S = np.arange(0, 6, 0.005)


@pytest.mark.parametrize(("axis", "expected_s"), [(2, 2 * 0.002 / 2**0.5 / 0.4), (0, 0.0)])
def test_only_vibration_about_the_turning_axis_passes_for_a_delay(axis, expected_s):
    # At the scans' own rate, the angle halfway between two scans is the opposite of theirs.
    shake = rotation_matrix(np.outer(0.002 * np.sin(20 * np.pi * TIMES_S), np.eye(3)[axis]))
    R = rotation_matrix(np.outer(0.4 * TIMES_S, [0, 0, 1])) @ shake
    path = Trajectory(np.rint(1e9 * TIMES_S).astype(np.int64), pose(R, np.zeros((len(R), 3))))
    assert aliasing_s([path]) == pytest.approx(expected_s, abs=3e-4)
