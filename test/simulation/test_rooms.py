"""The rooms' pictures, against rays that are cast into the same rooms."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.simulation.camera import render
from calib_nodes.simulation.flaws import Flaws
from calib_nodes.simulation.lidar import cast
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import R_BODY_OPTICAL, make_rig
from calib_nodes.simulation.room import furnished_room

LENS = make_rig(width=320).intrinsics


def looking(place, yaw_deg=0.0):
    return pose(rotation_matrix([0, 0, np.radians(yaw_deg)]) @ R_BODY_OPTICAL, place)


def drawn(scene, T_world_camera):
    return render(scene, LENS, T_world_camera[None], colour=False)


def traced(scene, T_world_camera):
    pixels = np.indices((LENS.width, LENS.height)).T.reshape(-1, 2)
    rays = LENS.unproject(pixels) @ T_world_camera[:3, :3].T
    hits = cast(scene, np.broadcast_to(T_world_camera[:3, 3], rays.shape), rays)
    return hits[1].reshape(LENS.height, LENS.width).astype(np.float32)


def is_even(image):
    return cv2.morphologyEx(image, cv2.MORPH_GRADIENT, np.ones((5, 5))) < 4


@pytest.mark.parametrize("style", ["bare", "striped", "shelves"])
def test_the_camera_and_the_lidar_see_the_same_room(style):
    recording = simulate(1, "random", scene=furnished_room(1, style=style), handheld=True)
    for T in recording.T_world_camera(np.arange(0, 20, 2.5)):
        truth = traced(recording.scene, T)
        wrong = np.abs(drawn(recording.scene, T) - truth)[is_even(truth)] > 12
        assert len(wrong) > 3000 and wrong.mean() < 0.002


def test_a_top_that_is_seen_edge_on_leaves_no_line_on_a_bare_wall():
    scene = furnished_room(1, standing=True, style="bare")
    T = looking([1.2, 0, scene.targets[0].vertices[:, 2].max() + 0.02])
    truth = traced(scene, T)
    assert np.abs(drawn(scene, T) - truth)[is_even(truth) & (truth > 200)].max() < 2


def test_bare_walls_have_few_corners_to_track():
    def corners(style):
        image = drawn(furnished_room(0, 0, style=style), looking([0, 0, 0.5]))
        return (cv2.cornerMinEigenVal(image, 3) > 20).sum()

    assert 0 < corners("bare") < corners("posters") / 10


@pytest.mark.parametrize("yaw_deg", [0, 90, 180, 270])
def test_stripes_stand_upright_on_every_wall(yaw_deg):
    scene = replace(furnished_room(0, 0, style="striped"), furniture=(), fittings=())
    middle = drawn(scene, looking([0.5, 0.4, 1.4], yaw_deg))[100:140, 120:200]
    assert middle.std(axis=1).min() > 20 and middle.std(axis=0).max() < 3


@pytest.mark.parametrize(
    ("style", "height_m", "proud_m"), [("bare", 0.05, 0.035), ("shelves", 0.02, 0.32)]
)
def test_the_lidar_finds_the_fittings_proud_of_the_wall(style, height_m, proud_m):
    origins = np.linspace([4.5, -3, height_m], [4.5, 4, height_m], 100)
    ranges_m = cast(furnished_room(0, 0, style=style), origins, np.tile([1.0, 0, 0], (100, 1)))[0]
    assert np.median(ranges_m) == pytest.approx(1 - proud_m)


def test_a_rolling_shutter_draws_each_row_from_its_own_vibrating_pose():
    rig = replace(make_rig(width=320, flaws=Flaws(readout_s=0.03)), image_noise=0.0)
    recording = simulate(rig=rig, vibration_deg=0.5)
    image = recording.image(5.0).pixels.gray()
    for row in range(10, 240, 20):
        T = recording.T_world_camera(5.0 + 0.03 * ((row + 0.5) / 240 - 0.5))
        assert np.abs(drawn(recording.scene, T)[row] - image[row]).mean() < 0.5


def test_an_unknown_style_is_refused():
    with pytest.raises(ValueError, match="no room style"):
        furnished_room(style="stripes")
