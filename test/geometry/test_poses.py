import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from calib_nodes.geometry import poses
from calib_nodes.geometry.trajectory import Trajectory

steps = st.lists(st.floats(-1.5, 1.5), min_size=6, max_size=6).map(np.array)
transforms = steps.map(lambda step: poses.perturb(np.eye(4), step))
POINTS = np.array([[1.0, 2, 3], [-2, 0.5, 1], [0, -1, 4]])


@given(transforms, st.sampled_from([(3,), (poses.CLOUD_NUMBERS, 3), (40, 40, 3)]))
def test_a_cloud_moves_as_one_point_does_and_keeps_its_lengths(T, shape):
    points = np.random.default_rng(0).normal(size=shape)
    moved = poses.transform(T, points)
    assert np.allclose(moved, (T[:3, :3] @ points[..., None])[..., 0] + T[:3, 3])
    assert np.allclose(poses.lengths(moved - T[:3, 3]), np.linalg.norm(points, axis=-1))


@given(transforms)
def test_invert_undoes_a_transform(T):
    assert np.allclose(poses.transform(poses.invert(T), poses.transform(T, POINTS)), POINTS)


@given(transforms, steps)
def test_difference_undoes_perturb(T, step):
    assert np.allclose(poses.difference(poses.perturb(T, step), T), step)


@given(transforms, steps)
def test_perturbation_jacobian_matches_a_small_step(T, step):
    moved = poses.transform(poses.perturb(T, 1e-6 * step), POINTS) - poses.transform(T, POINTS)
    assert np.allclose(poses.perturbation_jacobian(T, POINTS) @ step, moved / 1e-6, atol=1e-4)


@given(transforms, st.floats(0, 1))
def test_one_rotation_vector_is_the_same_as_in_a_stack(T, share):
    R = poses.rotation_matrix(share**9 * poses.rotation_vector(T[None, :3, :3]))
    assert np.allclose(poses.rotation_vector(R[0]), poses.rotation_vector(R)[0], atol=1e-12)


@given(st.lists(steps, min_size=1, max_size=4), st.sampled_from([1e-9, 0.3, 1.2]))
def test_rotations_are_those_of_scipy(some_steps, scale):
    vectors = scale * np.array(some_steps)[:, :3]
    R = Rotation.from_rotvec(vectors).as_matrix()
    assert np.allclose(poses.rotation_matrix(vectors), R, rtol=0, atol=1e-14)
    assert np.allclose(poses.rotation_vector(R), vectors, rtol=0, atol=1e-12)
    found = poses.quaternion(R)
    assert np.allclose(Rotation.from_quat(found).as_matrix(), R) and (found[:, 3] >= 0).all()
    assert np.allclose(poses.quaternion_matrix(-3 * found), R)


@given(transforms)
def test_kabsch_needs_only_two_vectors(T):
    assert np.allclose(poses.kabsch(POINTS[:2] @ T[:3, :3].T, POINTS[:2]), T[:3, :3])


def test_trajectory_interpolates_at_epoch_stamps():
    epoch = 1_760_000_000 * 10**9
    end = poses.pose(poses.rotation_matrix([0, 0, 1.0]), [2, 0, 0])
    path = Trajectory(np.array([epoch, epoch + 100]), np.array([np.eye(4), end]))
    quarter = poses.pose(poses.rotation_matrix([0, 0, 0.25]), [0.5, 0, 0])
    assert np.allclose(path.at(np.array([epoch + 25]))[0], quarter)
