"""`calib diff` as a production line's gate, and over a fleet."""

from dataclasses import replace

import numpy as np
import pytest

import calib_nodes
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.results.fleet import compare_fleet
from calib_nodes.results.rig_rows import between
from calib_nodes.results.stated_poses import Result
from calib_nodes.results.tolerances import Tolerances
from calib_nodes.solver.calibration import Calibration

from support.calib import calib, refusal, write_initial
from support.descriptions import CAMERA, ROBOT, TF, in_units, rig_result, workspace, written

DRAWN = rig_result()


def failing(found):
    return [(e.robot, e.sensor, e.axis, e.answer) for e in found.axes if e.answer != "holds"]


def test_each_axis_has_its_difference_and_the_sigma_of_both():
    off = (0.1, -0.1, 0.5, 5, -30, 0)
    found = calib_nodes.diff(DRAWN, rig_result(camera=off))
    own = [each for each in found.axes if each.sensor == CAMERA]
    assert [each.difference for each in own] == pytest.approx(in_units(off))
    assert [each.sigma for each in own] == pytest.approx(2**0.5 * in_units([0.02] * 3 + [2] * 3))
    assert failing(found) == [("", CAMERA, "rz", "off"), ("", CAMERA, "ty", "off")]
    assert "rz (yaw) +0.500° 0.028° 17.7 0.150° off" in " ".join(str(found).split())


@pytest.mark.parametrize(
    ("camera", "keys", "tolerance", "code"),
    [
        ((0, 0, 0.14, 0, 0, 19), {}, None, 0),
        ((0, 0, 0.5, 0, 0, 0), {"sigma_deg": (0.2,) * 3}, None, 0),
        ((0, 0, 0.7, 0, 0, 0), {"sigma_deg": (0.2,) * 3}, None, 4),
        ((0, 0, 0.7, 0, 0, 0), {}, "default: {tolerance_deg: 1}", 0),
        ((0, 0, 0.7, 0, 0, 0), {}, "frames: {laser: {tolerance_deg: 1}}", 4),
        ((0, 0, 0.1, 0, 0, 0), {}, "default: {tolerance_deg: 1}\nframes: {EYE: {rz_deg: 0.05}}", 4),
        ((0, 0, 0, 0, 0, 0), {"sigma_deg": (0.2,) * 3}, "default: {tolerance_deg: 0.1}", 3),
        ((0, 0, 0, 0, 0, 90), {"undetermined": ("tz",)}, None, 3),
        ((0, 0, 0, 0, 0, 90), {"undetermined": ("tz",)}, "frames: {EYE: {waive: [tz]}}", 0),
        ((0, 0, 0, 0, 0, 0), {}, "frames: {imu_link: {rz_deg: 1}}", 3),
    ],
)
def test_the_exit_code_is_the_gate(tmp_path, camera, keys, tolerance, code):
    result = written(tmp_path / "r/calibration.yaml", rig_result(camera=camera, **keys))
    (tmp_path / "t.yaml").write_text((tolerance or "").replace("EYE", CAMERA))
    words = ["--tolerance", tmp_path / "t.yaml"] * bool(tolerance)
    assert calib("diff", workspace(tmp_path), result.parent, *words) == code


def test_what_is_missing_or_failed_its_tests_does_not_pass():
    for other in (
        replace(DRAWN, transforms=DRAWN.transforms[:1]),
        replace(DRAWN, verdict="partial"),
    ):
        assert calib_nodes.diff(DRAWN, other).answer == "cannot tell"
        assert calib_nodes.diff(other, DRAWN).answer == "cannot tell"


def test_a_pair_and_a_bare_transform_are_compared_with_a_rig(tmp_path):
    row = between(rig_result(camera=(0, 0, 1, 0, 0, 0)), CAMERA, "laser")
    pair = Calibration("good", (), (row,), TF)
    for other in (DRAWN, workspace(tmp_path)):
        turn = [each.difference for each in calib_nodes.diff(other, pair).axes[:3]]
        assert np.degrees(np.linalg.norm(turn)) == pytest.approx(1.0)
    bare = write_initial(tmp_path / "bare.yaml", row.T_target_source)
    assert calib_nodes.diff(bare, pair).answer == "holds"


def test_two_drawings_differ_in_the_links_that_moved(tmp_path):
    higher = workspace(tmp_path / "b", ROBOT.replace("0 0 0.1", "0 0 0.15"))
    found = calib_nodes.diff(workspace(tmp_path), higher, xacro_arguments={"mast": "0.7"})
    assert failing(found) == [("", "laser", "tz", "off")]


def scatter(seed, count):
    return np.random.default_rng(seed).normal(0, [0.3] * 3 + [8] * 3, (count, 2, 6))


def fleet(seed, count):
    return [rig_result(*each, name=f"rover {n}") for n, each in enumerate(scatter(seed, count))]


def test_a_fleet_shows_its_spread_and_the_robots_that_stand_out(tmp_path, capsys):
    for robot in fleet(0, 28):
        written(tmp_path / "fleet" / robot.name / "calibration.yaml", robot)
    written(tmp_path / "fleet/rover 0/earlier/1/calibration.yaml", rig_result((9,) * 6))
    (tmp_path / "fleet/tolerance.yaml").write_text("default: {tolerance_deg: 1.5, tolerance_m: 1}")
    found = calib_nodes.diff(tmp_path / "fleet")
    assert found.answer == "holds" and {each.robots for each in found.spreads} == {28}
    deviations = [each.deviation for each in found.spreads]
    expected = [value for own in scatter(0, 28).std(axis=0, ddof=1) for value in in_units(own)]
    assert sorted(deviations) == pytest.approx(sorted(expected), rel=0.01)
    for name in ("bent", "bent too"):
        written(tmp_path / f"fleet/{name}.yaml", rig_result(camera=(0, 2.5, 0, 0, 0, 0)))
    bent = [(name, CAMERA, "ry", "off") for name in ("bent too.yaml", "bent.yaml")]
    assert sorted(failing(calib_nodes.diff(tmp_path / "fleet"))) == bent
    gated = calib_nodes.diff(
        tmp_path / "fleet", workspace(tmp_path), tmp_path / "fleet/tolerance.yaml"
    )
    assert sorted(failing(gated)) == bent
    written(tmp_path / "fleet/lost/calibration.yaml", Calibration("failed"))
    assert calib("diff", tmp_path / "fleet") == 4
    assert "lost: The calibration failed" in capsys.readouterr().out


@pytest.mark.parametrize("count", [5, 12])
def test_ordinary_scatter_seldom_stands_out(count):
    fleets = ([Result(each.name, each) for each in fleet(seed, count)] for seed in range(20))
    answers = [compare_fleet(each, Tolerances(), CheckSettings())[0].answer for each in fleets]
    assert answers.count("holds") >= 19


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no tolerances"),
        ("default: {rz_deg: 1", "t.yaml, line 1"),
        ("laser: {rz_deg: 1}", "t.yaml: laser is not a known key"),
        ("frames: {lazer: {rz_deg: 1}}", "frames.lazer is no sensor"),
        ("frames: {laser: {rz: 1}}", "frames.laser.rz is not a known key"),
        ("frames: {laser: 3}", "frames.laser must be a mapping"),
        ("default: {rz_deg: -1}", "default.rz_deg must be a number above"),
        ("default: {rz_deg: .nan}", "default.rz_deg holds a value"),
        ("default: {rz_deg: }", "default.rz_deg must be a number above"),
        ("default: {waive: [yaw]}", "default.waive must be"),
    ],
)
def test_a_broken_tolerance_file_is_refused_by_its_place(tmp_path, capsys, text, words):
    result = written(tmp_path / "c.yaml", DRAWN)
    (tmp_path / "t.yaml").write_text(text)
    assert words in refusal(capsys, "diff", result, result, "--tolerance", tmp_path / "t.yaml")


def test_a_broken_or_foreign_result_is_refused(tmp_path, capsys):
    result = written(tmp_path / "fleet/c.yaml", DRAWN)
    assert "give two results" in refusal(capsys, "diff", result)
    foreign = write_initial(tmp_path / "f.yaml", np.eye(4), target="a", source="b")
    assert "no pair of frames in common" in refusal(capsys, "diff", result, foreign)
    write_initial(tmp_path / "fleet/d.yaml", 2 * np.eye(4))
    assert "d.yaml: transforms[0].T_target_source" in refusal(capsys, "diff", result.parent)
