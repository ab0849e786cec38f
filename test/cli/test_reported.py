"""The independent generator's inputs after users' reports. Its half turns are in test/sensors."""

import subprocess
import sys

import pytest

from benchmarks.datasets import SHARED, real
from calib_nodes import Selection, open_recording, read_calibration
from calib_nodes.results.guess_file import guess_notes, read_guess
from calib_nodes.sensors.settings import SensorSettings

from support.calib import assert_close, calib, refusal, saved
from support.shared import needs_shared

pytestmark = needs_shared
BOARD = ("--target", "checkerboard", "--squares", "7x5", "--square-size", 0.095)


GENERATE = """
import sys, pathlib, make_awkward, make_reported
out, cases = pathlib.Path(sys.argv[1]), make_awkward.CASES | make_reported.CASES
for name in sys.argv[2:]:
    cases[name](out / name, out / "data")
"""
BOARDS = {
    "ring_and_time_as_intensity": "ring and time",
    "two_lidars_on_one_topic": "frames front and rear",
    "network_camera_boards": "s later than the clouds",
    "lidar_bag_and_photo_a_pose": "",
}
REFUSED = {"centre_as_a_share": "must be in pixels", "livox_viewer_recordings": "00.lvx2"}
OTHERS = (
    "ouster_second_returns",
    "kitti_as_a_bag",
    "guess_the_wrong_way_round",
    "guesses_of_other_tools",
)


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """With the boards cut to six views."""
    out = tmp_path_factory.mktemp("reported")
    (pairs := out / "data/checkerboard_vlp16/pairs").mkdir(parents=True)
    for file in real("checkerboard_vlp16/pairs").glob("0[0-5].*"):
        (pairs / file.name).symlink_to(file)
    for name in ("street", "kitti_0005"):
        (out / "data" / name).symlink_to(SHARED / "data" / name)
    command = [
        sys.executable,
        "-B",
        "-c",
        GENERATE,
        out,
        "control_pairs",
        *BOARDS,
        *REFUSED,
        *OTHERS,
    ]
    subprocess.run(command, cwd=SHARED / "tools", check=True)
    return out


@pytest.fixture(scope="module")
def T_control(cases):
    assert calib("run", cases / "control_pairs", "--out", cases / "control", *BOARD) == 0
    return saved(cases / "control")["transforms"][0]["T_target_source"]


@pytest.mark.parametrize("name", BOARDS)
def test_a_board_gives_the_controls_answer(cases, T_control, tmp_path, name):
    assert calib("run", cases / name, "--out", tmp_path, *BOARD) in (0, 3)
    result = saved(tmp_path)
    said, by_outline = " ".join(result["reasons"]), "intensity" in name
    assert BOARDS[name] in said and said.count("does not agree") <= by_outline
    # The bags' images are encoded anew, and their scans are pooled.
    limits = (0.7, 0.04) if by_outline else (0.15, 0.005)
    assert_close(result["transforms"][0]["T_target_source"], T_control, *limits)


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_used_is_refused_at_once(cases, tmp_path, capsys, name):
    assert REFUSED[name] in refusal(capsys, "run", cases / name, "--out", tmp_path, *BOARD)


def test_an_ousters_second_returns_are_no_lidar(cases):
    recording = open_recording(cases / "ouster_second_returns")
    assert recording.lidar_topics == {"/os_cloud_node/points": "os_sensor"}


def test_rectified_images_on_a_raw_topic_are_told_how_to_take_p(cases, tmp_path):
    bag = cases / "kitti_as_a_bag"
    assert calib("run", bag, "--out", tmp_path / "out") != 0
    assert "--lens-model rectified" in " ".join(saved(tmp_path / "out")["reasons"])
    recording = open_recording(bag, Selection(sensors=SensorSettings(lens_model="rectified")))
    lens = next(recording.images(recording.cameras[0])).intrinsics
    assert lens.K[0, 0] == pytest.approx(721.5377) and not any(lens.distortion)


def test_a_guess_the_wrong_way_round_is_inverted(cases, tmp_path):
    folder = cases / "guess_the_wrong_way_round"
    options = ("--target", "none", "--initial", folder / "guess.yaml")
    assert calib("run", folder / "scene", "--out", tmp_path / "out", *options) == 3
    result = saved(tmp_path / "out")
    assert "guess_inverted" in [each["code"] for each in result["diagnostics"]]
    assert_close(
        result["transforms"][0]["T_target_source"],
        read_calibration(real("street") / "reference.yaml").transforms[0].T_target_source,
        1,
        0.2,
    )


def test_other_tools_guesses_are_read_with_a_note(cases):
    folder, known = (
        cases / "guesses_of_other_tools",
        read_calibration(real("street") / "initial.yaml"),
    )
    for name in ("extrinsic.txt", "shrunk.yaml"):
        guess = read_guess(folder / name)
        assert_close(
            guess.transforms[0].T_target_source, known.transforms[0].T_target_source, 0.01, 1e-5
        )
        assert name in guess_notes(guess)[0].text
