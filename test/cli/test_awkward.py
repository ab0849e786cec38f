"""The independent generator's awkward inputs, cut to three views: each must read as its control."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks.datasets import SHARED, real
from calib_nodes import InputError, Selection, open_recording
from calib_nodes.recordings.ins import read_ins
from calib_nodes.recordings.ordering import still_views
from calib_nodes.sensors.frames import Image
from calib_nodes.sensors.settings import SensorSettings

from support.calib import calib, refusal, saved
from support.shared import needs_shared

pytestmark = needs_shared
FISHEYE = ("equidistant", [-0.0540096, -0.0784275, 0.0959641, -0.0515253])
PINHOLE = ("plumb_bob", [-0.25, 0.07, 0, 0])
AS_THE_CONTROL = (
    *("csv_with_index_column", "csv_in_millimetres", "thermal_16_bit", "one_photo_a_pose"),
    *("pairs_named_by_time", "one_bag_a_pose", "pcd_with_count_zero"),
)
LENSES = {
    "raw_image_with_two_camera_infos": PINHOLE,
    "zed_all_topics": PINHOLE,
    "nv21_images": FISHEYE,
    "fisheye_ost/ost.txt": FISHEYE,
    "lens_with_unknown_distortion_key/lens.json": PINHOLE,
    "lens_named_plumb_bob/calib.json": PINHOLE,
    **{
        f"lens_files_of_other_tools/{name}": PINHOLE
        for name in ("matlab.json", "realsense.json", "opencv.npz", "plain.txt", "vikit.yaml")
    },
}
OTHERS = ("same_frame_id", "fisheye_with_no_model", "laser_scan", "ffmpeg_packets", "ins_tables")
GENERATE = """
import sys, pathlib, make_awkward
out = pathlib.Path(sys.argv[1])
for name in sys.argv[2:]:
    make_awkward.CASES[name](out / name, out / "data")
"""


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    out = tmp_path_factory.mktemp("awkward")
    (pairs := out / "data/checkerboard_vlp16/pairs").mkdir(parents=True)
    for file in real("checkerboard_vlp16/pairs").glob("0[0-2].*"):
        (pairs / file.name).symlink_to(file)
    names = {"control_pairs", *AS_THE_CONTROL, *OTHERS, *(name.split("/")[0] for name in LENSES)}
    command = [sys.executable, "-B", "-c", GENERATE, out, *sorted(names)]
    subprocess.run(command, cwd=SHARED / "tools", check=True)
    return out


@pytest.mark.parametrize("name", AS_THE_CONTROL)
def test_the_views_are_the_controls(cases, name):
    views = (still_views(open_recording(cases / each)) for each in (name, "control_pairs"))
    for view, control in zip(*views, strict=True):
        assert np.allclose(view.scan.points, control.scan.points, atol=1e-5)
        assert np.array_equal(view.scan.intensity, control.scan.intensity)
        gray, expected = (each.image.pixels.gray().ravel() for each in (view, control))
        assert abs(np.corrcoef(gray, expected)[0, 1]) > 0.995 and gray.std() > 0.9 * expected.std()


@pytest.mark.parametrize("name", LENSES)
def test_one_lidar_and_one_camera_with_the_right_lens(cases, name):
    files = (cases / name,) if "/" in name else ()
    recording = open_recording(cases / name.split("/")[0], Selection(intrinsics=files))
    lens = next(frame for frame in recording.frames() if isinstance(frame, Image)).intrinsics
    assert len(recording.lidars) == len(recording.cameras) == 1
    assert lens.model == LENSES[name][0] and lens.K[1, 1] == pytest.approx(588.86)
    assert lens.distortion[:4] == pytest.approx(LENSES[name][1], abs=1e-6)


def test_what_is_refused_is_named(cases, capsys):
    assert "republish" in refusal(capsys, "run", cases / "ffmpeg_packets", "--out", cases / "out")
    folder = cases / "fisheye_with_no_model"
    assert "--lens-model" in refusal(
        capsys, "run", folder, "--out", cases / "out", "--intrinsics", folder / "lens.json"
    )
    stated = Selection(
        intrinsics=(folder / "lens.json",), sensors=SensorSettings(lens_model="equidistant")
    )
    assert next(still_views(open_recording(folder, stated))).image.intrinsics.model == "equidistant"


def test_the_ins_tables(cases):
    assert read_ins(cases, None, str(cases / "ins_tables/index_column.csv")).origin == (
        48,
        11.5,
        520.2,
    )
    for name in ("first_row_na", "empty_cell"):
        with pytest.raises(InputError, match="line 2: column latitude"):
            read_ins(cases, None, str(cases / f"ins_tables/{name}.csv"))


def test_one_frame_for_both_sensors_gives_a_saved_result(cases, tmp_path):
    board = ("--squares", "7x5", "--square-size", 0.095)
    assert calib("run", cases / "same_frame_id", "--out", tmp_path, *board) in (0, 3)
    (row,) = saved(tmp_path)["transforms"]
    assert (row["target"], row["source"]) == ("cam_optical_frame", "base_link")
    assert row["intrinsics"]["topic"] == "/cam/image_raw/compressed"
