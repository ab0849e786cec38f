"""What was released keeps working, and what users stored with it still opens."""

import numpy as np
import pytest

import calib_nodes
from calib_nodes.config import described
from calib_nodes.recordings.clicks import read_clicks
from calib_nodes.results.calibration_file import calibration_text
from calib_nodes.results.export_formats import FORMATS

from support.interface import RELEASES, offered, promised, required

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@each_release
@pytest.mark.parametrize("part", list(offered()))
def test_nothing_that_was_offered_has_gone(release, part):
    now = set(offered()[part])
    now |= {line.removesuffix(" required") + " required" for line in now}
    assert promised(release)[part] and set(promised(release)[part]) - now == set()


@each_release
def test_nothing_that_was_offered_asks_for_more(release):
    before = {line for part in promised(release).values() for line in part}
    owners = {line.replace("(", " ").split()[0] for line in before}
    added = required() - before
    assert [line for line in added if line.replace("(", " ").split()[0] in owners] == []


@each_release
def test_a_stored_result_opens_whole_and_exports(release, tmp_path):
    stored = promised(release, "calibration.yaml")
    calibration = calib_nodes.read_calibration(release / "calibration.yaml")
    (tmp_path / "again.yaml").write_text(calibration_text(calibration), "utf-8")
    again = promised(tmp_path, "again.yaml")
    for key in stored.keys() - {"version", "transforms"}:
        assert again[key] == stored[key]
    for row, stored_row in zip(again["transforms"], stored["transforms"], strict=True):
        for key in ("T_target_source", "stages"):
            matrices = [r.pop(key) for r in (row, stored_row)]
            if key == "stages":
                assert list(matrices[0]) == list(matrices[1])
                matrices = [list(stages.values()) for stages in matrices]
            assert np.allclose(*matrices, atol=1e-10)
        assert row == stored_row
    assert all(calib_nodes.export(calibration, to) for to in FORMATS)


@each_release
def test_a_stored_config_sets_every_one_of_its_keys(release):
    settings = calib_nodes.load_config(release / "config.yaml", calib_nodes.Settings())
    values = {name: value for name, value, _ in described(settings)}
    for group, stored in promised(release, "config.yaml").items():
        assert {key: values[f"{group}.{key}"] for key in stored} == stored


@each_release
def test_stored_clicks_open(release):
    clicks = read_clicks(release / "clicks.yaml")
    assert [{"view": c.view, "pixels": c.pixels.tolist()} for c in clicks] == promised(
        release, "clicks.yaml"
    )
