from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.estimation.bundle import BundleEquations
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.variables import Key
from calib_nodes.factors import path_priors
from calib_nodes.factors.path_priors import gauge, near_odometry, smoothness
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.model.spline import POSITIONS, ROTATIONS

from support.bundles import assert_row_jacobians, no_steps, spline_along, stepped

SPLINE, RANGE_M = spline_along(), 4.0


@pytest.mark.parametrize("prior", [smoothness, lambda at: near_odometry(at, SPLINE, RANGE_M)])
@pytest.mark.parametrize(("part", "key"), [(0, ROTATIONS), (1, POSITIONS)])
def test_the_jacobians(prior, part, key):
    steps = no_steps(SPLINE)
    assert_row_jacobians(lambda at: prior(stepped(SPLINE, steps | at))[part], {key: steps[key]})


def test_smoothness_is_the_acceleration_over_its_sigma():
    def speeding_up(times_s):
        halves = times_s**2 / 2
        return pose(rotation_matrix(np.outer(halves, [0, 0, 2])), np.outer(halves, [3, 0, 0]))

    turns, shifts = (r.residuals.reshape(-1, 3) for r in smoothness(spline_along(speeding_up)))
    assert np.abs(turns * path_priors.ANGULAR_RAD_S2 - [0, 0, 2]).max() < 0.01
    assert np.abs(shifts * path_priors.LINEAR_M_S2 - [3, 0, 0]).max() < 0.01


def test_only_the_odometry_s_motion_counts_and_a_slide_hardly_pulls():
    def pull(shifts_m):
        path = replace(SPLINE, positions=SPLINE.positions + np.outer(shifts_m, [1, 0, 0]))
        rows = near_odometry(path, SPLINE, RANGE_M)[1]
        return np.abs(rows.residuals[:, None] * rows.jacobians[POSITIONS].values).max()

    is_late = np.arange(len(SPLINE.positions)) > 4
    assert pull(np.ones(len(is_late))) < 1e-9
    assert pull(30.0 * is_late) < pull(0.3 * is_late) / 2


def test_the_priors_alone_bring_a_path_back_to_the_odometry_and_keep_its_mean_place():
    straight, random = (
        spline_along(
            lambda t: pose(rotation_matrix(np.outer(t, [0, 0, 0.3])), np.outer(t, [1, 0, 0])), 2.0
        ),
        np.random.default_rng(0),
    )
    off = stepped(
        straight, {key: random.normal(0.01, 1e-3, n) for key, n in straight.sizes.items()}
    )
    unused = {Key("unused"): np.zeros(1)}
    equations = BundleEquations(off.sizes, unused, [1])
    for rows in (gauge(off), *smoothness(off), *near_odometry(off, straight, RANGE_M)):
        equations.add(rows)
    equations.add(Linearization(np.zeros(1), dict.fromkeys(unused, np.eye(1))))
    steps = equations.reduce().steps(unused)
    assert max(np.abs(steps[key].reshape(-1, 3).mean(axis=0)).max() for key in off.sizes) < 1e-9
    assert np.ptp(stepped(off, steps).positions - straight.positions, axis=0).max() < 1e-9
