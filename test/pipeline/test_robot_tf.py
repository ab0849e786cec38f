"""The robot's own static TF: a guess that is not trusted, and a thing to be judged."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.rewriting import write_variant
from calib_nodes.pipeline.check import check
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.pipeline.settings import Settings
from calib_nodes.results.report import report_html
from calib_nodes.results.summary import summary
from calib_nodes.simulation.flaws import ORDINARY
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.solver.calibration import Calibration, Outcome, Transform

from support.calib import assert_close, assert_honest, calib, refusal, saved
from support.drives import drive
from support.robots import A_LITTLE, A_QUARTER_TURN, stops_alone, urdf

T_TRUE = make_rig(1).T_camera_lidar()
ROW = Transform("camera", "lidar", T_TRUE, 0.023, (0.02,) * 3, (0.002,) * 3)


@cache
def stops():
    return stops_alone(simulate(1, rig=make_rig(1, flaws=ORDINARY)))


def test_three_stops_and_no_drive_are_good_from_a_rough_urdf():
    recording = replace(stops(), tf_tree=urdf(T_TRUE, A_LITTLE))
    found = calibrate(recording).calibration
    assert found.verdict == "good" and list(found.transforms[0].stages) == ["trihedron"]
    assert_honest(found.refined.transforms[0], T_TRUE)
    assert "correct the joint from base_link to camera" in summary(found)


@pytest.mark.parametrize("axis", range(3))
def test_stops_alone_claim_nothing_from_a_urdf_that_is_a_quarter_turn_off(axis):
    step = np.pi / 2 * np.eye(6)[axis]
    found = calibrate(replace(stops(), tf_tree=urdf(T_TRUE, step))).calibration
    assert all(len(row.undetermined) == 6 for row in found.transforms)
    assert found.verdict != "good" and "robot's TF" in " ".join(found.reasons)


def test_a_drive_overrules_a_urdf_that_is_a_quarter_turn_off():
    found = calibrate(replace(drive()[1], tf_tree=urdf(T_TRUE, A_QUARTER_TURN))).calibration
    assert found.verdict == "good"
    assert_close(found.transforms[0].T_target_source, T_TRUE, 0.15, 0.008)
    assert "The robot's TF is 90.0" in summary(found) or "TF is 89.9" in summary(found)


@pytest.mark.parametrize(
    ("verdict", "step", "words", "offered"),
    [
        ("good", A_LITTLE, "3.00° and 50 mm from this result", True),
        ("partial", A_LITTLE, "leave the TF as it is", False),
        ("good", A_LITTLE / 100, "needs no change", False),
    ],
)
def test_a_joint_is_offered_only_if_the_result_is_good_and_differs(verdict, step, words, offered):
    calibration = Calibration(verdict, (), (ROW,), urdf(T_TRUE, step))
    for text in (summary(calibration), report_html(Outcome(calibration))):
        assert words in text
        assert ("correct the joint" in text) == ("origin xyz" in text) == offered


def test_check_with_no_file_judges_the_recordings_own_tf(tmp_path, capsys):
    bag = write_variant(stops(), tmp_path / "bag", joints=urdf(T_TRUE, A_LITTLE))
    assert calib("check", bag, "--out", tmp_path) == 4
    (camera,) = saved(tmp_path, "check.yaml")["cameras"]
    assert np.linalg.norm(camera["error_deg"]) == pytest.approx(3.0, abs=0.4)
    bare = write_variant(replace(stops(), held=stops().held[:4]), tmp_path / "bare")
    assert "no static TF" in refusal(capsys, "check", bare, "--out", tmp_path)


@pytest.mark.parametrize(
    ("calibration", "answer", "words"),
    [
        (None, "holds", "It holds"),
        (Calibration("partial", (), (replace(ROW, undetermined=("ty",)),)), "cannot tell", "ty"),
        (Calibration("good", (), (replace(ROW, source="velodyne"),)), "cannot tell", "velodyne"),
    ],
)
def test_right_numbers_do_not_hold_if_partial_or_for_other_frames(calibration, answer, words):
    recording = replace(stops_alone(drive()[0]), tf_tree=urdf(T_TRUE, np.zeros(6)))
    checked = check(recording, calibration, Job(), Settings())
    assert checked.answer == answer and words in checked.cameras[0].judgement.sentence
