import numpy as np
import pytest

from calib_nodes.estimation.factors import Linearization
from calib_nodes.geometry.poses import difference, pose, rotation_matrix

from support.bundles import assert_row_jacobians, no_steps, spline_along, stepped, swaying


def differences(poses, references):
    return np.array([difference(*pair) for pair in zip(poses, references, strict=True)])


def spinning(times_s):
    return pose(rotation_matrix(np.outer(times_s, [0, 1.2, 1.6])), np.outer(times_s, [1, 2, 3]))


def test_a_steady_motion_is_exact_through_several_whole_turns():
    """A quaternion changes its sign on the way."""
    times_s = np.linspace(0, 8, 301)
    poses = spline_along(spinning, 8.0).at(times_s)
    assert np.abs(differences(poses.T, spinning(times_s))).max() < 1e-5
    assert np.abs(poses.velocities - [0, 1.2, 1.6, 1, 2, 3]).max() < 1e-3


def test_it_follows_a_swaying_track_to_both_its_ends():
    track = spline_along(seconds=2.05).sampled()
    errors = np.abs(differences(track.T_world_sensor, swaying(track.stamps_ns / 1e9)))
    # A cubic B-spline cuts a corner by a sixth of the acceleration times its step squared.
    assert errors[:, :3].max() < 1.1 * 0.9 / 30**2 / 6 and errors[:, 3:].max() < 0.8 / 10**2 / 6
    assert track.stamps_ns[0] == 0 and track.stamps_ns[-1] > 2e9


def test_the_velocities_are_the_differences_of_the_poses():
    spline, times_s, step_s = spline_along(seconds=2.0), np.linspace(0, 2, 97), 1e-5
    moves = differences(spline.at(times_s + step_s).T, spline.at(times_s - step_s).T)
    assert spline.at(times_s).velocities == pytest.approx(moves / (2 * step_s), abs=1e-4)


def test_the_jacobians_over_the_control_points():
    spline, times_s = spline_along(), np.linspace(0, 0.6, 23)
    by_pose = np.tile(np.eye(6), (len(times_s), 1, 1))

    def rows_at(steps):
        poses = stepped(spline, steps).at(times_s)
        moves = differences(poses.T, spline.at(times_s).T)
        return Linearization(moves.ravel(), poses.jacobians(by_pose))

    assert_row_jacobians(rows_at, no_steps(spline))
