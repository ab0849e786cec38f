"""Nothing that was done in `calib pick` is lost by a click or a restart."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, lengths, perturb, pose, transform
from calib_nodes.pipeline.pick_notes import GUESS, NOTES, PAIRS, read_notes
from calib_nodes.pipeline.pick_views import PickView
from calib_nodes.pipeline.picking import Picking
from calib_nodes.pipeline.refining import Refining
from calib_nodes.results.saving import save
from calib_nodes.simulation.recording import simulate
from calib_nodes.solver.calibration import Calibration, Outcome, Transform

from support.calib import assert_close, saved

STEP = np.radians([0, 2.0, 0, 0, 0, 0])
SPREAD = np.array([(0.1, 0.35), (0.85, 0.4), (0.2, 0.8), (0.8, 0.85), (0.5, 0.5)])


@cache
def recordings():
    """Two, whose only view has the same name. And the true transform."""
    recording = simulate(1, "stops")
    views = [[PickView(view, "00")] for view in recording.views()[:2]]
    return *views, recording.rig.T_camera_lidar()


def picked(views, folder, **starts):
    picking, view = Picking(views, folder, **starts), views[0].view
    points = view.scan.points
    pixels, seen = view.image.intrinsics.project_visible(transform(recordings()[2], points))
    for place in SPREAD * pixels[seen].max(axis=0):
        k = lengths(pixels[seen] - place).argmin()
        picking.add(0, pixels[seen][k], points[seen][k])
    return picking


def test_a_restart_keeps_the_pairs_the_removed_ones_the_nudges_and_the_guess(tmp_path):
    views, _, T_true = recordings()
    T_guess = perturb(T_true, 5 * STEP)
    before = picked(views, tmp_path, T_initial=T_guess)
    before.nudge(GUESS, -STEP)
    before.nudge(PAIRS, STEP)
    before.remove(before.pairs[1].name)
    after = Picking(views, tmp_path)
    assert (after.pairs, after.every_pair, after.warning) == (before.pairs, before.every_pair, "")
    assert np.allclose(after.T_camera_lidar, before.T_camera_lidar)
    after.restore(after.every_pair[1].name)
    assert tuple(after.pairs) == before.every_pair
    after.choose(GUESS)
    assert np.allclose(after.T_camera_lidar, perturb(T_guess, -STEP)) and after.remembers_guess


def test_the_overlay_and_the_misses_follow_what_is_shown(tmp_path):
    views, _, T_true = recordings()
    picking = picked(views, tmp_path)
    assert_close(picking.T_camera_lidar, T_true, 0.05, 0.005)
    middle, focal_px = picking.pairs[-1], views[0].view.image.intrinsics.focal_px
    assert picking.miss_px(middle) < 0.2
    picking.nudge(PAIRS, STEP)
    assert picking.miss_px(middle) == pytest.approx(STEP[1] * focal_px, rel=0.15)
    for pair in picking.every_pair:
        picking.remove(pair.name)
    assert np.allclose(picking.T_camera_lidar, pose(R_OPTICAL_FORWARD))


def test_another_recordings_pairs_are_put_aside_and_come_back(tmp_path):
    first, second, _ = recordings()
    pairs = picked(first, tmp_path).pairs
    other = Picking(second, tmp_path)
    assert not other.every_pair and "another recording" in other.warning
    other_pairs = picked(second, tmp_path).pairs
    assert Picking(first, tmp_path).pairs == pairs != other_pairs
    assert Picking(second, tmp_path).pairs == other_pairs


def test_a_clicks_file_with_no_notes_is_used_and_doubted_only_if_it_is_of_other_clouds(tmp_path):
    first, second, _ = recordings()
    pairs = picked(first, tmp_path).pairs
    (tmp_path / NOTES).unlink()
    own, other = Picking(first, tmp_path), Picking(second, tmp_path)
    assert own.pairs == other.pairs == pairs
    assert not own.warning and "5 of the 5 pairs" in other.warning


JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=6)
        | st.dictionaries(st.sampled_from(["view", "pixels", "points", GUESS]), inner)
    ),
    max_leaves=12,
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(["marks", "T_guess", "pairs", "start", "steps"]), JSON)
def test_spoilt_notes_are_read_or_refused_in_one_line(tmp_path_factory, key, value):
    folder = tmp_path_factory.mktemp("notes")
    (folder / NOTES).write_text(
        json.dumps({"marks": ["a"], "T_guess": np.eye(4).tolist(), key: value})
    )
    try:
        assert np.isfinite(read_notes(folder).steps[GUESS]).all()
    except InputError as error:
        assert f"Delete {NOTES}" in str(error) and "\n" not in str(error)


def outcome(verdict, sigma_deg=0.1, sigma_m=0.01):
    row = Transform("camera", "lidar", np.eye(4), None, (sigma_deg,) * 3, (sigma_m,) * 3)
    row = replace(row, undetermined=("tx", "ty", "tz") * (sigma_m is None))
    return Outcome(Calibration(verdict, (), (row,) * (verdict != "failed")))


@pytest.mark.parametrize(
    "worse", [outcome("failed"), outcome("partial", 0.01, None), outcome("good", 0.3)]
)
def test_a_worse_result_takes_the_saved_ones_place_only_when_asked(tmp_path, worse):
    assert "good, and saved" in Refining(tmp_path, "camera", "").take(outcome("good"), save)
    first, restarted = saved(tmp_path), Refining(tmp_path, "camera", "")
    assert "no better" in restarted.take(worse, save) and saved(tmp_path) == first
    assert saved(tmp_path / "unfinished")["verdict"] == worse.calibration.verdict
    if worse.calibration.transforms:
        restarted.take_held()
        assert saved(tmp_path) != first and saved(next(tmp_path.glob("earlier/*"))) == first
    assert "good, and saved" in restarted.take(outcome("good", 0.05), save)
