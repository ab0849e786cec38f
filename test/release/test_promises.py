"""What was released keeps working, and what users stored with it still opens."""

from collections.abc import Mapping

import pytest
import yaml

import calib_nodes
from calib_nodes.config import described
from calib_nodes.recordings.clicks import read_clicks
from calib_nodes.results.calibration_file import calibration_text
from calib_nodes.results.export_formats import FORMATS

from support.interface import RELEASES, fields_by_message, offered, promised, required

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
RESULTS = [
    file
    for release in RELEASES
    for name in ("calibration.yaml", "refined.yaml")
    for file in sorted(release.rglob(name))
]
each_result = pytest.mark.parametrize(
    "file", RESULTS, ids=lambda file: file.relative_to(RELEASES[0].parent).as_posix()
)


def assert_holds(found, stored, where=""):
    """Every stored value is there. `found` may have more keys, and objects in place of mappings."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            inner = found[key] if isinstance(found, Mapping) else getattr(found, key)
            assert_holds(inner, value, f"{where}/{key}")
    elif isinstance(stored, list):
        assert len(found) == len(stored), where
        for place, value in enumerate(stored):
            assert_holds(found[place], value, f"{where}/{place}")
    elif isinstance(stored, float):
        # A rotation is made orthonormal again as it is read.
        assert found == pytest.approx(stored, rel=0, abs=1e-10), where
    else:
        assert found == stored, where


@each_release
@pytest.mark.parametrize("part", [part for part in offered() if part != "messages"])
def test_nothing_that_was_offered_has_gone(release, part):
    now = set(offered()[part])
    now |= {line.removesuffix(" required") + " required" for line in now}
    assert promised(release)[part] and set(promised(release)[part]) - now == set()


@each_release
def test_every_message_keeps_its_fields_in_their_order(release):
    now = fields_by_message(offered()["messages"])
    for name, fields in fields_by_message(promised(release)["messages"]).items():
        # Each search goes on from the last match, so new fields may stand anywhere.
        remaining = iter(now[name])
        assert [field for field in fields if field not in remaining] == [], name


@each_release
def test_nothing_that_was_offered_asks_for_more(release):
    before = {line for part in promised(release).values() for line in part}
    owners = {line.replace("(", " ").split()[0] for line in before}
    added = required() - before
    assert [line for line in added if line.replace("(", " ").split()[0] in owners] == []


@each_result
def test_a_stored_result_opens_whole(file):
    stored = promised(file.parent, file.name)
    del stored["format"], stored["version"]
    assert_holds(calib_nodes.read_calibration(file), stored)


@each_result
def test_a_stored_result_is_written_again_whole_and_exports(file):
    stored, calibration = promised(file.parent, file.name), calib_nodes.read_calibration(file)
    del stored["version"]
    again = yaml.safe_load(calibration_text(calibration))
    assert_holds(again, stored)
    for row, stored_row in zip(again["transforms"], stored["transforms"], strict=True):
        assert list(row["stages"]) == list(stored_row["stages"])
    assert all(calib_nodes.export(calibration, to) for to in FORMATS)


@each_release
def test_a_stored_config_sets_every_one_of_its_keys(release):
    settings = calib_nodes.load_config(release / "config.yaml", calib_nodes.Settings())
    values = {name: value for name, value, _ in described(settings)}
    for group, stored in promised(release, "config.yaml").items():
        assert {key: values[f"{group}.{key}"] for key in stored} == stored


@each_release
def test_stored_clicks_open_whole(release):
    clicks, stored = read_clicks(release / "clicks.yaml"), promised(release, "clicks.yaml")
    assert_holds(clicks, [{"points": None} | entry for entry in stored])
