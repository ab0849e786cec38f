from dataclasses import replace

import numpy as np
import pytest

from benchmarks.topics.natural import watched
from calib_nodes.geometry.poses import perturb
from calib_nodes.methods.scene.drift import judge_drift
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.pipeline.check import check
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.pipeline.settings import Settings
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import DecodedPixels, Image
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.solver.calibration import Calibration, Transform

from support.calib import Frames, assert_close, assert_honest
from support.drives import drive


def test_a_drive_with_no_boxes():
    recording, frames = drive(cartons=0)
    calibration = calibrate(frames, Job("none"), Settings()).calibration
    (row,) = calibration.transforms
    assert calibration.verdict == "good" and list(row.stages) == ["motion", "natural"]
    assert_close(row.T_target_source, recording.rig.T_camera_lidar(), 0.15, 0.02)
    assert_honest(row, recording.rig.T_camera_lidar())


def with_a_grey_floor(fade_px):
    """Each image fades to one grey at the horizon, so that the floor shows no crease either."""
    recording, frames = drive(cartons=0)
    shares = ((235 - np.arange(480)[:, None]) / fade_px).clip(0, 1)
    bare = [
        replace(
            f, pixels=DecodedPixels(np.rint(90 + shares * (f.pixels.gray() - 90.0)).astype("u1"))
        )
        if isinstance(f, Image)
        else f
        for f in frames.held
    ]
    (row,) = calibrate(Frames(bare), Job("none"), Settings()).calibration.refined.transforms
    return row, recording.rig.T_camera_lidar()


def test_a_floor_with_no_texture_gives_no_wrong_height():
    """Walls fit at any height, and the best of many heights is then only the luckiest."""
    row, T_true = with_a_grey_floor(fade_px=80)
    assert row.undetermined == ("ty",)
    assert_honest(row, T_true, sigmas=4, claimed=5)


def test_an_edge_at_the_horizon_is_not_taken_for_the_floor_s_creases():
    """A camera at the floor's own height would see them all there."""
    assert_honest(*with_a_grey_floor(fade_px=1), sigmas=4, claimed=5)


def test_a_straight_drive_with_the_lidar_upside_down_claims_nothing_wrong():
    recording = simulate(2, "straight", make_rig(2, lidar_turn_deg=(180, 0, 0)))
    (row,) = calibrate(recording, Job(), Settings()).calibration.transforms
    assert "rz" not in row.undetermined
    assert_honest(row, recording.rig.T_camera_lidar(), claimed=3)


def test_a_mirrored_level_drive_gives_no_transform():
    """Its motion fits perfectly, with the camera upside down."""
    frames = [
        replace(f, pixels=DecodedPixels(f.pixels.gray()[:, ::-1].copy()))
        if isinstance(f, Image)
        else f
        for f in drive()[1].held
    ]
    calibration = calibrate(Frames(frames), Job(), Settings()).calibration
    assert calibration.verdict == "failed" and "mirrored" in calibration.reasons[0]


def test_dark_images_fail_with_the_reason():
    dark = DecodedPixels(np.full((480, 640), 3, np.uint8))
    frames = [
        replace(f, pixels=dark) if isinstance(f, Image) else f
        for f in drive(cartons=0)[1].held[:80]
    ]
    calibration = calibrate(Frames(frames), Job(), Settings()).calibration
    assert calibration.verdict == "failed" and "dark" in calibration.reasons[0]


def test_check_names_the_axis_that_is_off():
    recording, frames = drive(cartons=0)
    T = perturb(recording.rig.T_camera_lidar(), np.radians([0, 0, 0.5, 0, 0, 0]))
    checked = check(
        frames, Calibration("good", (), (Transform("eye", "laser", T),)), Job(), Settings()
    )
    judgement = checked.cameras[0].judgement
    assert (checked.answer, judgement.off_axes) == ("off", ("rz",))
    assert np.degrees(judgement.errors[2]) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    ("error_m", "sigma_m", "answer"),
    [
        (0.01, 0.001, "holds"),
        (0.05, 0.005, "off"),
        (0.05, 0.03, "holds"),
        (0.2, 0.1, "cannot tell"),
    ],
)
def test_an_error_must_be_both_large_and_sure(error_m, sigma_m, answer):
    T_saved = perturb(np.eye(4), np.array([0, 0, 0, error_m, 0, 0]))
    assert (
        judge_drift(T_saved, Estimate.around(np.eye(4), 0.02, sigma_m), CheckSettings()).answer
        == answer
    )


def test_the_watch_is_quiet_until_the_camera_is_knocked():
    answers = watched(seconds=18.0, knock_s=8.0, knock_deg=(0, 0, 1.0))
    assert {answer for time_s, answer in answers if 6 < time_s < 8} == {"holds"}
    assert answers[-1][1] == "off"
