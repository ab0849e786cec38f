import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import rotation_matrix

K = np.array([[700.0, 0, 630], [0, 705, 365], [0, 0, 1]])
CAMERAS = [
    Intrinsics(1280, 720, K, "plumb_bob", (-0.16, 0.04, 0.002, -0.003, 0.0)),
    Intrinsics(1280, 720, K, "rational_polynomial", (0.5, 0.1, 0.001, 0.0, 0.0, 0.8, 0.2, 0.01)),
    Intrinsics(1280, 720, K, "equidistant", (-0.02, 0.01, -0.004, 0.0005)),
    Intrinsics(1280, 720, K, "omni", (0.9, -0.1, 0.02, 0.001, 0.001)),
    Intrinsics(1280, 720, K, R_image_camera=rotation_matrix([0.02, -0.05, 0.01])),
]
POINTS = np.array([[0.3, -0.2, 1.0], [-1.0, 0.5, 2.0], [0.0, 0.0, 3.0]])


@pytest.mark.parametrize("camera", CAMERAS[:3])
def test_projection_matches_opencv(camera):
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    expected = project(POINTS[:, None], np.zeros(3), np.zeros(3), K, np.array(camera.distortion))
    assert np.allclose(camera.project(POINTS), expected[0].reshape(-1, 2))


@given(st.sampled_from(CAMERAS), st.floats(0, 1279), st.floats(0, 719))
def test_unproject_undoes_project(camera, u, v):
    assert np.allclose(camera.project(camera.unproject(np.array([[u, v]]))), [[u, v]], atol=1e-4)


def test_points_that_distortion_folds_into_the_image_are_not_visible():
    camera = Intrinsics(1280, 720, K, "plumb_bob", (-0.3, 0.0, 0.0, 0.0))
    pixels, visible = camera.project_visible(np.array([[1.8, 0, 1], [0, 0, -1], [0.1, 0, 1]]))
    assert 0 < pixels[0, 0] < 1280
    assert visible.tolist() == [False, False, True]


def test_shrinking_keeps_pixel_centres():
    full, half = CAMERAS[0].project(POINTS), CAMERAS[0].shrunk(2).project(POINTS)
    assert np.allclose(half, (full + 0.5) / 2 - 0.5)
