import shutil
from dataclasses import replace

import numpy as np
import pytest
import zstandard
from rosbags.convert import convert

from benchmarks.rewriting import write_variant
from calib_nodes.recordings.opening import open_recording
from calib_nodes.sensors.frames import Scan
from calib_nodes.simulation.recording import simulate

from support.calib import Frames, calib, refusal, saved
from support.drives import drawn

SHORT = drawn(Frames([frame for frame, _ in zip(simulate(0).frames(), range(24), strict=False)]))


def stamps(path):
    recording = open_recording(path)
    return [frame.stamp_ns for frame in recording.frames()], recording.notes


@pytest.fixture(params=["MCAP", "SQLITE3", "ros1"])
def file(request, tmp_path):
    ros1 = request.param == "ros1"
    folder = write_variant(
        SHORT, tmp_path / "bag", "hesai", storage="MCAP" if ros1 else request.param
    )
    if not ros1:
        return next(path for path in folder.iterdir() if path.suffix != ".yaml")
    convert([folder], tmp_path / "old.bag", "sqlite3", 8, None, "file", None, None, (), (), (), ())
    shutil.rmtree(folder)
    return tmp_path / "old.bag"


def test_a_bare_file_its_folder_and_its_zstd_read_alike(file):
    expected = ([frame.stamp_ns for frame in SHORT.held], [])
    assert stamps(file) == stamps(file.parent) == expected
    file.with_name(file.name + ".zstd").write_bytes(zstandard.compress(file.read_bytes()))
    file.unlink()
    (file.parent / "metadata.yaml").unlink(missing_ok=True)
    assert stamps(file.parent) == expected


def test_a_file_cut_short_gives_what_it_holds_and_says_so(file):
    file.write_bytes(file.read_bytes()[: int(0.7 * file.stat().st_size)])
    found, notes = stamps(file)
    assert 8 < len(found) < 24 and "cut short" in notes[0]


def test_split_files_are_read_in_order_of_time(tmp_path):
    for name, part in (("x_10", SHORT.held[12:]), ("x_9", SHORT.held[:12])):
        shutil.move(
            next(write_variant(Frames(part), tmp_path / name, "hesai").glob("*.mcap")), tmp_path
        )
    assert stamps(tmp_path)[0] == [frame.stamp_ns for frame in SHORT.held]


def with_lens(**change):
    return [
        f if isinstance(f, Scan) else replace(f, intrinsics=replace(f.intrinsics, **change))
        for f in SHORT.held
    ]


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([], "empty"),
        ([f for f in SHORT.held if isinstance(f, Scan)], "no camera images"),
        ([f for f in SHORT.held if not isinstance(f, Scan)], "no PointCloud2 or LaserScan"),
        ([*SHORT.held, replace(SHORT.held[1], frame="rear")], "/lidar/points, /rear/points"),
        (with_lens(width=1280), "1280x480"),
    ],
)
def test_what_stops_a_run_gets_one_line_and_inspect_shows_it(tmp_path, capsys, frames, words):
    bag = write_variant(Frames(frames), tmp_path / "bag")
    assert words in refusal(capsys, "run", bag, "--out", tmp_path / "out")
    if frames:
        assert calib("inspect", bag) == 0 and words in capsys.readouterr().out


def with_bytes_replaced(folder, old, new):
    file = next(write_variant(SHORT, folder, storage="SQLITE3").glob("*.db3"))
    file.write_bytes(
        file.read_bytes().replace(old, new).replace(b"msg/CameraInfo", b"msg/CameraGone")
    )
    return file


def test_raw_packets_get_one_line(tmp_path, capsys):
    kinds = b"sensor_msgs/msg/PointCloud2", b"velodyne_m/msg/VelodyneScan"
    file = with_bytes_replaced(tmp_path / "bag", *kinds)
    assert "raw lidar packets" in refusal(capsys, "run", file, "--out", tmp_path / "out")


@pytest.mark.parametrize("has_info", [True, False])
def test_with_no_intrinsics_and_no_turn_there_is_no_result(tmp_path, capsys, has_info):
    if has_info:
        bag = write_variant(Frames(with_lens(K=np.zeros((3, 3)))), tmp_path / "bag")
    else:
        bag = with_bytes_replaced(tmp_path / "bag", b"camera_info", b"camera_gone")
    assert calib("inspect", bag) == 0 and "no intrinsics" in capsys.readouterr().out
    assert calib("run", bag, "--out", tmp_path / "out") == 4
    assert saved(tmp_path / "out")["diagnostics"][0]["code"] == "lens_not_found"


def test_inspect_shows_rates_layout_clocks_and_the_next_command(tmp_path, capsys):
    bag = write_variant(SHORT, tmp_path / "my bag", "ouster", camera_lag_s=37)
    assert calib("inspect", bag) == 0
    printed = capsys.readouterr().out
    for words in (
        "10.0 Hz",
        "t uint32@20",
        "16 rings",
        "camera stamp +36.9",
        f"calib run '{bag}' --out",
    ):
        assert words in printed
    assert "/lidar/points" in refusal(
        capsys, "run", bag, "--out", tmp_path, "--points", "/lidar/pionts"
    )
