"""Correction on the move, on a drive that loops."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pytest

from calib_nodes.geometry.poses import perturb
from calib_nodes.pipeline.correction import Corrector
from calib_nodes.pipeline.settings import LiveSettings, Settings
from calib_nodes.results.corrected import corrected_folder, saved_pair, with_mounting
from calib_nodes.results.rig_rows import between
from calib_nodes.rig.estimate import Estimate
from calib_nodes.solver.calibration import Calibration, Transform

from support.calib import assert_close, assert_honest
from support.descriptions import CAMERA, rig_result
from support.drives import drive

KNOCK = np.radians([0.6, 0.6, 0.5, 0, 0, 0])


def corrections(step, laps, settings):
    simulated, frames = drive()
    row = Transform("camera", "lidar", perturb(simulated.rig.T_camera_lidar(), step), 0.023)
    corrector = Corrector(Calibration("good", (), (row,), name="rover"), row, row, settings)
    # The first frames of one more lap end the last.
    driven = chain(*[frames.held] * laps, frames.held[:2])
    return [outcome.calibration for outcome in map(corrector.add, driven) if outcome], corrector


def test_a_knock_is_corrected_once():
    (found,), corrector = corrections(KNOCK, 2, Settings())
    assert (found.verdict, found.name, corrector.refusal) == ("good", "rover", "")
    assert found.diagnostics[0].code == "corrected_on_the_move"
    T_true = drive()[0].rig.T_camera_lidar()
    assert_close(found.transforms[0].T_target_source, T_true, 0.1, 0.01)
    assert_honest(found.transforms[0], T_true)


def test_a_change_past_the_limit_is_an_error_and_is_not_applied():
    found, corrector = corrections(KNOCK, 2, Settings(live=LiveSettings(correction_limit_deg=0.5)))
    assert not found and corrector.judgement.answer == "off"
    assert "past the limit of 0.5°" in corrector.judgement.sentence


def test_with_no_knock_nothing_changes():
    found, corrector = corrections(0 * KNOCK, 1, Settings())
    assert not found and corrector.judgement.answer == "holds"


def test_in_a_rig_only_the_cameras_row_changes():
    saved = rig_result()
    pair = saved_pair(saved, CAMERA, "laser")
    T = perturb(pair.T_target_source, KNOCK)
    found = with_mounting(
        saved, pair, Estimate.around(T, 0.03, 0.002, 0.02, 0.001), Settings().solver
    )
    assert found.transforms[0] is saved.transforms[0] and found.verdict == "good"
    again = between(found, CAMERA, "laser")
    assert np.allclose(again.T_target_source, T) and again.time_offset_s == pytest.approx(0.02)
    assert found.transforms[1].sigma_deg == pytest.approx([np.hypot(0.02, 0.03)] * 3)
    assert (
        with_mounting(
            replace(saved, verdict="partial"),
            pair,
            Estimate.around(T, 0.03, 0.002),
            Settings().solver,
        ).verdict
        == "partial"
    )


@pytest.mark.parametrize(
    ("file", "folder"), [("r/refined.yaml", "r/corrected"), ("fleet/7.yaml", "fleet/7_corrected")]
)
def test_a_correction_has_a_folder_of_its_own(file, folder):
    assert corrected_folder(Path(file)) == Path(folder)
