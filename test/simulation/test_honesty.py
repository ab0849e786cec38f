"""The two-sided check of σ, on errors that are drawn with a known σ."""

from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.geometry.poses import perturb, pose, rotation_matrix
from calib_nodes.solver.calibration import Transform

from support.honesty import assert_sigmas_fit, errors_in_sigmas

T_TRUE = pose(rotation_matrix([1.0, -0.5, 0.8]), [0.1, -0.2, 0.3])
SIGMA_DEG, SIGMA_M = (0.02, 0.1, 0.5), (0.001, 0.02, 0.004)


def result(errors):
    T = perturb(T_TRUE, np.multiply(errors, [*np.radians(SIGMA_DEG), *SIGMA_M]))
    return Transform("camera", "lidar", T, sigma_deg=SIGMA_DEG, sigma_m=SIGMA_M), T_TRUE


def passes(errors):
    try:
        assert_sigmas_fit(map(result, errors))
    except AssertionError:
        return False
    return True


@pytest.mark.parametrize(
    ("runs", "too_large_by", "share"),
    [(1, 1, 1), (1, 2, 1), (1, 10, 0), (1, 0.1, 0), (12, 1, 1), (12, 4, 0), (12, 0.4, 0)],
)
def test_a_true_sigma_passes_and_a_false_one_fails(runs, too_large_by, share):
    trials = np.random.default_rng(0).normal(0, 1 / too_large_by, (200, runs, 6))
    assert np.mean([passes(errors) for errors in trials]) == pytest.approx(share, abs=0.025)


@pytest.mark.parametrize(
    ("errors", "why"),
    [([1, 1, 1, 1, -4.1, 1], "past 4σ"), ([0.1] * 6, "too large"), ([3.9] * 6, "too small")],
)
def test_it_says_which_way_sigma_is_wrong(errors, why):
    with pytest.raises(AssertionError, match=why):
        assert_sigmas_fit([result(errors)])


def test_only_claimed_axes_count_and_there_must_be_enough():
    row = replace(result([1, -2, 0.5, 1, 50, -1])[0], sigma_m=(SIGMA_M[0], None, SIGMA_M[2]))
    assert errors_in_sigmas(row, T_TRUE) == pytest.approx([1, -2, 0.5, 1, -1])
    assert_sigmas_fit([(row, T_TRUE)], claimed=5)
    angles = replace(row, sigma_m=(None,) * 3)
    for results, claimed in (([(row, T_TRUE)], 6), ([(angles, T_TRUE)], 3), ([], 6)):
        with pytest.raises(AssertionError, match="too few"):
            assert_sigmas_fit(results, claimed)
