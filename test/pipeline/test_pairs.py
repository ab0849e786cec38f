"""Clicks with points: a first estimate from no guess."""

import numpy as np
import pytest

from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import difference, invert, transform
from calib_nodes.methods.clicks.stage import PICK_RAD, calibrate_pairs
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.recordings.clicks import Click, clicks_text, read_clicks
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig

from support.calib import assert_close, calib, saved, write_pairs
from support.robots import stops_alone

RIG = make_rig(1, lidar_turn_deg=(180, 0, 0))
LENS, T_TRUE = RIG.intrinsics, RIG.T_camera_lidar()


def picked(count, seed=0, wrong_deg=0.0):
    """The first pair is the wrong one."""
    random = np.random.default_rng(seed)
    pixels = random.uniform(0.05, 0.95, (count, 2)) * [LENS.width, LENS.height]
    points = transform(invert(T_TRUE), LENS.unproject(pixels) * random.uniform(2, 10, (count, 1)))
    pixels += random.normal(0, PICK_RAD * LENS.focal_px, pixels.shape)
    inward = np.sign([LENS.width / 2, LENS.height / 2] - pixels[0]) / np.sqrt(2)
    pixels[0] += np.radians(wrong_deg) * LENS.focal_px * inward
    return pixels, points


@pytest.mark.parametrize(("count", "wrong_deg"), [(4, 0), (5, 15), (6, 3), (8, 15), (30, 15)])
def test_sigma_covers_the_error_whether_or_not_a_pair_is_wrong(count, wrong_deg):
    scores = []
    for seed in range(10):
        fit = calibrate_pairs(LENS, *picked(count, seed, wrong_deg))
        if (found := fit.result.estimate) is not None:
            scores.append(np.abs(difference(found.T_target_source, T_TRUE)) / found.sigmas[:6])
            assert wrong_deg < 15 or count < 6 or not fit.kept[0]
    assert len(scores) >= 9 and np.max(scores) < 3.5


def test_too_few_pairs_repeated_ones_and_random_ones_give_nothing():
    pixels, points = picked(8)
    for pairs, words in (
        ((pixels[:3], points[:3]), "needs 4 pairs"),
        ((pixels[[0, 1, 2, 2]], points[[0, 1, 2, 2]]), "there are 3"),
        ((np.roll(pixels, 1, axis=0), points), "fit no single transform"),
    ):
        found = calibrate_pairs(LENS, *pairs).result
        assert found.estimate is None and words in found.warnings[0].text


def test_run_takes_the_pairs_with_no_initial(tmp_path):
    views = simulate(1, rig=RIG).views(sweeps=8)
    file = tmp_path / "clicks.yaml"
    file.write_text(clicks_text([Click(views[0].name, *picked(6, wrong_deg=15))]))
    pairs = write_pairs(tmp_path / "pairs", views)
    assert calib("run", pairs, "--clicks", file, "--out", tmp_path) == 0
    (row,) = saved(tmp_path)["transforms"]
    assert (
        list(row["stages"]) == ["clicks", "trihedron"] and "pair 1" in saved(tmp_path)["reasons"][0]
    )
    assert_close(row["T_target_source"], T_TRUE, 0.15, 0.01)


def test_pairs_picked_on_the_move_are_only_a_guess():
    recording = stops_alone(simulate(1, rig=RIG))
    recording.held = recording.held[:28]
    found = calibrate(recording, Job("none", clicks=[Click(999.0, *picked(30))])).calibration
    assert len(found.transforms[0].undetermined) == 6 and "first guess" in " ".join(found.reasons)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ("[[1, 2]]", "one \\[x, y, z\\]"),
        ("[[1, 2, 3], [4, 5, 6]]", "each"),
        ("[[3000, 0, 0]]", "metres"),
    ],
)
def test_bad_points_get_one_line(tmp_path, points, words):
    (tmp_path / "c.yaml").write_text(f"- {{view: 1, pixels: [[1, 2]], points: {points}}}")
    with pytest.raises(InputError, match=words):
        read_clicks(tmp_path / "c.yaml")


@pytest.mark.parametrize("view", ["09", "1e5", "null", "a: b", 1700000000.125])
def test_a_views_name_comes_back_as_it_was_written(tmp_path, view):
    (tmp_path / "c.yaml").write_text(clicks_text([Click(view, *picked(1))]))
    assert read_clicks(tmp_path / "c.yaml")[0].view == view
