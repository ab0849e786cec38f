"""Random paths, a hand's sway, and vibration."""

from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.geometry.poses import invert, lengths, rotation_vector
from calib_nodes.simulation.drives import STEP_S
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.robot import simulate_robot
from calib_nodes.simulation.room import VIEWPOINT, furnished_room
from calib_nodes.simulation.solids import Scene


def gap_m(solid, places):
    """To the nearest point of a solid whose edges are square to one another."""
    shares = ((places - solid.corner) @ solid.shares_per_m.T).clip(0, 1)
    return lengths(solid.corner + shares @ solid.edges.T - places).min()


def offsets(drive, times_s):
    T = invert(replace(drive, offsets=None).T_world_body(times_s)) @ drive.T_world_body(times_s)
    return np.hstack([np.degrees(rotation_vector(T[:, :3, :3])), T[:, :3, 3]])


@pytest.mark.parametrize("style", ["posters", "shelves"])
@pytest.mark.parametrize("seed", range(4))
def test_a_random_path_roams_and_keeps_clear(seed, style):
    scene = furnished_room(seed, standing=True, style=style)
    drive = simulate(seed, "random", scene=scene, seconds=25).drive
    assert drive.seconds == pytest.approx(25) and not drive.stops_s
    places = drive.path[::10] * [1, 1, 0]
    assert min(gap_m(solid, places) for solid in scene.solids) > 0.75
    within = (places - scene.room.corner)[:, :2]
    assert min(within.min(), (np.diag(scene.room.edges)[:2] - within).min()) > 0.75
    assert lengths(np.diff(places, axis=0)).sum() > 9 and np.ptp(drive.path[:, 2]) > 1


def test_the_seed_alone_decides_a_path():
    first, again, other = (
        simulate(seed, "random", scene=furnished_room(), handheld=True).drive for seed in (1, 1, 2)
    )
    assert (first.path == again.path).all() and (first.offsets == again.offsets).all()
    assert np.abs(first.path - other.path).max() > 1


def test_a_path_that_cannot_be_driven_is_refused():
    room = furnished_room().room
    with pytest.raises(ValueError, match="no space"):
        simulate(0, "random", scene=Scene(replace(room, edges=room.edges / 2)), seconds=5)
    with pytest.raises(ValueError, match="too short"):
        simulate(0, "random", seconds=2)


@pytest.mark.parametrize("yaw_deg", [0, 90])
def test_a_random_path_ends_in_still_stops_that_face_the_cartons(yaw_deg):
    rig = make_rig(2, camera_yaw_deg=yaw_deg)
    recording = simulate(2, "random_stops", rig, handheld=True, vibration_deg=0.1)
    drive, centres = recording.drive, np.array([box.centre for box in recording.scene.targets])
    assert len(drive.stops_s) == 3
    assert drive.T_world_body(drive.stops_s[0][0])[:2, 3] == pytest.approx(VIEWPOINT[:2])
    for first_s, last_s in drive.stops_s:
        T = recording.T_world_camera(np.linspace(first_s, last_s, 50))
        assert np.ptp(T, axis=0).max() < 1e-9
        assert rig.intrinsics.project_visible((centres - T[0, :3, 3]) @ T[0, :3, :3])[1].sum() >= 2


def test_a_hand_moves_the_rig_in_all_six_axes_and_keeps_it_off_the_floor():
    recording, times_s = simulate(1, "random", handheld=True), np.arange(2, 18, 0.05)
    spread = offsets(recording.drive, times_s).std(axis=0)
    assert (spread > [4, 4, 4, 0.03, 0.03, 0.03]).all() and spread[:3].max() < 12
    assert recording.T_world_camera(np.arange(0, 20, 0.05))[:, 2, 3].min() > 0.3


def test_vibration_has_its_stated_size_and_band():
    angles_deg = offsets(simulate(vibration_deg=0.1).drive, np.arange(1, 15, STEP_S))[:, :3]
    assert angles_deg.std(axis=0) == pytest.approx([0.1] * 3, rel=0.05)
    power = (np.abs(np.fft.rfft(angles_deg, axis=0)) ** 2).sum(axis=1)
    hz = np.fft.rfftfreq(len(angles_deg), STEP_S)
    assert power[(hz > 3.5) & (hz < 15.5)].sum() > 0.98 * power.sum()


def test_a_robots_sensors_all_vibrate_and_its_wheels_do_not():
    calm, shaking = (simulate_robot(1, "random", vibration_deg=size) for size in (0, 0.5))
    for recording in (*shaking.of_lidars.values(), *shaking.of_cameras.values()):
        assert offsets(recording.drive, np.arange(1, 5, 0.01))[:, :3].std() > 0.4
    read = [robot.wheels().tracks[0].T_world_sensor for robot in (calm, shaking)]
    assert np.array_equal(*read)
