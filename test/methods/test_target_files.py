import re
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib_nodes.errors import InputError
from calib_nodes.methods.boards.print_sheet import POINTS_PER_M, pdf
from calib_nodes.methods.boards.sightings import find_targets
from calib_nodes.methods.boards.target_file import read_targets

from support.calib import calib
from support.printed import needs_aruco

pytestmark = needs_aruco
CHARUCO = (
    "{type: charuco, squares: [9, 7], square_size: 0.09, marker_size: 0.066, "
    "dictionary: DICT_5X5_100}"
)
APRILGRID = "target_type: 'aprilgrid'\ntagCols: 5\ntagRows: 4\ntagSize: 0.088\ntagSpacing: 0.3\n"
TAGS = """type: tags
board_size: [1.4, 1.0]
dictionary: DICT_6X6_250
markers: [{id: 1, size: 0.2, centre: [-0.55, 0.35]}, {id: 2, size: 0.2, centre: [0.55, 0.35]}]
holes: [{radius: 0.12, centre: [-0.25, 0.2]}]
"""
FAST_CALIB = """fast_calib:
  ros__parameters:
    fx: 1215.3
    marker_size: 0.16
    delta_width_qr_center: 0.55
    delta_height_qr_center: 0.35
    delta_width_circles: 0.5
    delta_height_circles: 0.4
    circle_radius: 0.12
"""
KALIBR_CHECKERBOARD = (
    "{target_type: checkerboard, targetCols: 6, targetRows: 7, rowSpacingMeters: 0.06, "
    "colSpacingMeters: 0.06}"
)


def read(folder, text):
    (folder / "target.yaml").write_text(text)
    return read_targets(folder / "target.yaml")


def test_each_document_is_a_board_and_y_points_up_in_the_file(tmp_path):
    documents = [CHARUCO, APRILGRID, TAGS, FAST_CALIB, KALIBR_CHECKERBOARD]
    charuco, grid, tags, fast, checker = read(tmp_path, "\n---\n".join(documents))
    assert charuco.extent_m == pytest.approx([0.81, 0.63]) and len(charuco.markers) == 31
    assert grid.markers[0].centre_m == pytest.approx([-2 * 0.1144, 1.5 * 0.1144])
    assert tags.markers[0].centre_m == (-0.55, -0.35) and tags.holes_m[0, 1] == -0.2
    assert {m.id: m.centre_m for m in fast.markers}[4] == (0.55, 0.35)
    assert np.abs(fast.holes_m).tolist() == [[0.25, 0.2, 0.12]] * 4
    assert checker.extent_m == pytest.approx([0.42, 0.48])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("", "is empty"),
        ("- 1", "names no type"),
        ("target_type: circlegrid", "'circlegrid'"),
        (CHARUCO.replace("0.09", "90"), "square_size is 90: give a length in metres"),
        (CHARUCO.replace("0.066", "0.1"), "swapped"),
        (CHARUCO.replace("[9, 7]", "[20, 20]"), "needs 200 markers"),
        (CHARUCO.replace("5X5", "9X9"), "DICT_9X9_100"),
        (APRILGRID.replace("0.3", "0.0264"), "the gap over tagSize"),
        (TAGS.replace("id: 2", "id: 1"), "item 2 of markers: id 1 is used twice"),
        (TAGS.replace("holes", "hole"), "'hole' is not a key"),
        (TAGS.replace("[0.55", "[1.25"), "reaches past board_size"),
        (f"{CHARUCO}\n---\ntype: tags\n- a: [", "line 4"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, named):
    with pytest.raises(InputError, match=re.escape(named)):
        read(tmp_path, text)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    text=st.sampled_from([CHARUCO, APRILGRID, TAGS, FAST_CALIB]),
    which=st.integers(0, 30),
    value=st.sampled_from(["0", "-1", ".nan", "1e999", "true", "null", "[]", "{a: 1}", "x", "2"]),
)
def test_any_value_gives_a_target_or_one_line(tmp_path_factory, text, which, value):
    spans = [found.span() for found in re.finditer(r"\[[^{]*?\]|(?<=: )[\w.']+", text)]
    start, end = spans[which % len(spans)]
    try:
        (target,) = read(tmp_path_factory.mktemp("target"), text[:start] + value + text[end:])
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(target.extent_m).all() and (target.extent_m > 0).all()


@pytest.mark.parametrize("text", [CHARUCO, APRILGRID, TAGS])
def test_the_pdf_shows_the_target_at_true_scale(tmp_path, text):
    (target,) = read(tmp_path, text)
    assert calib("target", tmp_path / "target.yaml", "--out", tmp_path / "a.pdf") == 0
    content = (tmp_path / "a.pdf").read_text()
    width, height = map(float, re.search(r"MediaBox \[0 0 (\S+) (\S+)\]", content).groups())
    to_mm = float(re.search(r"stream\n(\S+)", content)[1]) * 25.4 / 72
    page = np.full(np.rint(np.array([height, width]) * 25.4 / 72).astype(int), 255, np.uint8)
    for numbers in re.findall(r"(?m)^(\S+) (\S+) (\S+) \S+ re$", content):
        x, y, side = to_mm * np.array(numbers, float)
        page[round(y) : round(y + side), round(x) : round(x + side)] = 0
    (seen,) = find_targets(cv2.GaussianBlur(page[::-1], (0, 0), 1), [target])
    assert len(seen.ids) == len(target.points_m) and to_mm == pytest.approx(1000)
    assert np.ptp(seen.pixels - 1000 * seen.places_m[:, :2], axis=0).max() < 1.5
    length_mm = float(re.search(r"must measure (\d+) mm", content)[1])
    start, end = map(float, re.search(r"0 G\n(\S+) \S+ m (\S+)", content).groups())
    assert (end - start) * POINTS_PER_M * 25.4 / 72 == pytest.approx(length_mm)


def test_the_pdfs_table_points_at_its_objects(tmp_path):
    content = pdf(read(tmp_path, f"{CHARUCO}\n---\n{TAGS}")).decode()
    table = content[int(re.search(r"startxref\n(\d+)", content)[1]) :]
    offsets = re.findall(r"(\d{10}) 00000 n", table)
    assert [content[int(at) :].split()[0] for at in offsets] == list("1234567")


def test_only_a_pdf_is_overwritten(tmp_path):
    read(tmp_path, CHARUCO)
    assert calib("target", tmp_path / "target.yaml", "--out", tmp_path / "target.yaml") == 2
    assert Path(tmp_path / "target.yaml").read_text() == CHARUCO
