"""The benchmarks run from a bare clone."""

import importlib
import os
import pickle
import pkgutil

import cv2
import numpy as np
import pytest

from benchmarks import datasets, topics
from benchmarks.__main__ import print_tables
from benchmarks.downloads import DOWNLOADS
from benchmarks.measuring import Figure
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.sensors.intrinsics_files import read_calibrations


def test_rows_share_a_table_until_their_columns_change(capsys):
    rows = [Figure("a", {"x": 1, "y": ""}), Figure("b", {"x": 0, "y": 2}), Figure("c", {"z": 3})]
    print_tables("title", [lambda: rows[0], lambda: rows[1:]])
    assert capsys.readouterr().out.split("\n\n")[1:] == [
        "| | x | y |\n|---|---|---|\n| a | 1 | |\n| b | 0 | 2 |",
        "| | z |\n|---|---|\n| c | 3 |\n",
    ]


def test_with_no_data_each_real_set_is_skipped_in_one_line(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(datasets, "DATA", tmp_path)
    monkeypatch.setattr(datasets, "CACHE", tmp_path / "cache")
    names = [module.name for module in pkgutil.iter_modules(topics.__path__)]
    loaded = {name: importlib.import_module(f"benchmarks.topics.{name}") for name in names}
    assert all(topic.SIMULATED or topic.ONCE for topic in loaded.values())
    chosen = ("real", "edges", "boards", "rig", "worlds", "faults", "imu")
    parts = [part for name in chosen for part in loaded[name].ONCE]
    print_tables("real", parts)
    rows = capsys.readouterr().out.splitlines()[3::2]
    assert len(rows) == len(parts)
    assert all(row.startswith("Skipped: ") for row in rows)
    assert all("git clone" in row or "KITTI" in row or "by hand" in row for row in rows)


def test_a_set_that_is_not_laid_out_is_skipped_in_one_line(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(datasets, "DATA", tmp_path)
    for name in ("box_hdl64", "box_vlp16", "checkerboard_stereo/left_vlp32"):
        (tmp_path / name).mkdir(parents=True)
    edges, real = (importlib.import_module(f"benchmarks.topics.{n}") for n in ("edges", "real"))
    print_tables("real", [*edges.ONCE[:2], real.stereo_baseline])
    rows = capsys.readouterr().out.splitlines()[3::2]
    assert len(rows) == 3
    assert all(row.startswith("Skipped: ") and str(tmp_path) in row for row in rows)


@pytest.fixture
def downloads(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "DATA", tmp_path / "data")
    monkeypatch.setattr(datasets, "CACHE", tmp_path / "cache")
    return tmp_path / "data"


def test_a_world_says_that_its_download_is_not_enough(downloads, monkeypatch):
    monkeypatch.setattr(datasets, "HAS_GENERATORS", False)
    with pytest.raises(datasets.MissingError, match=r"git clone .*hospital.*independent gen"):
        datasets.world("hospital", "vlp16", 1)
    (worlds := downloads / "aws-robomaker-hospital-world-ros1/worlds").mkdir(parents=True)
    (worlds / "hospital.world").touch()
    with pytest.raises(datasets.MissingError, match=r"^`hospital` needs the independent gen"):
        datasets.world("hospital", "vlp16", 1)


def write_view(folder, cloud_name, image_name):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / cloud_name).write_bytes(b"cloud")
    cv2.imwrite(str(folder / image_name), np.zeros((48, 64), np.uint8))


@pytest.mark.parametrize("clone", ["SensorsCalibration", "SensorsCalibration-master"])
def test_a_clone_or_a_zip_of_a_set_is_laid_out_with_its_lens_and_reference(downloads, clone):
    views = downloads / clone / "lidar2camera/auto_calib_v2.0/data/ours"
    for number in "12":
        write_view(views / number, "calib.pcd", "calib.jpg")
    (views / "1/calib.txt").write_text(
        "K: 50 0 32 0 51 24 0 0 1\nD: -0.1 0 1e-05 0\nT: 0 -1 0 0.1 0 0 -1 -0.2 1 0 0 0.3\n"
    )
    folder = datasets.real("street")
    assert (folder / "pairs/01.pcd").samefile(views / "2/calib.pcd")
    (lens,) = read_calibrations(folder / "camera.yaml")
    assert lens.size == (64, 48) and lens.K[1, 1] == 51 and lens.distortion[2] == 1e-5
    T = read_calibration(folder / "reference.yaml").transforms[0].T_target_source
    assert np.allclose(T @ [1, 0, 0, 1], [0.1, -0.2, 1.3, 1])


def test_each_set_whose_download_is_empty_is_refused_in_one_line(downloads):
    for name, download in DOWNLOADS.items():
        (downloads / download.folder_names[0]).mkdir(parents=True, exist_ok=True)
        with pytest.raises(datasets.MissingError, match=r"^.*: download it again$"):
            datasets.real(name)
    assert not [entry for entry in datasets.CACHE.rglob("*") if not entry.is_dir()]


def test_the_nuscenes_index_is_read_without_running_its_code(downloads, tmp_path):
    class Writer:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "written"),)

    data = downloads / "mmdetection3d/demo/data/nuscenes"
    write_view(data, "top.pcd.bin", "back.jpg")
    camera = {"img_path": "back.jpg", "cam2img": [[50, 0, 32], [0, 50, 24], [0, 0, 1]]}
    images = {"CAM_BACK": {**camera, "lidar2cam": np.eye(4).tolist()}}
    (data / "index.pkl").write_bytes(pickle.dumps({"data_list": [{"images": images}, Writer()]}))
    assert (datasets.real("nuscenes/back") / "pairs/00.pcd.bin").is_file()
    assert not (tmp_path / "written").exists()


def test_kitti_is_taken_as_its_zips_unpack_and_its_answer_is_kept_out(downloads):
    day = downloads / "2011_09_26"
    for sensor in ("image_00", "image_02", "oxts", "velodyne_points"):
        (day / "2011_09_26_drive_0005_sync" / sensor).mkdir(parents=True)
    for name in ("cam_to_cam", "velo_to_cam", "imu_to_velo"):
        (day / f"calib_{name}.txt").touch()
    assert sorted(entry.name for entry in datasets.kitti("calib_velo_to_cam.txt").iterdir()) == [
        *("calib_cam_to_cam.txt", "calib_imu_to_velo.txt"),
        *("image_02", "oxts", "velodyne_points"),
    ]


def test_the_own_simulator_gives_a_recording_with_its_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "CACHE", tmp_path)
    with datasets.simulated_by(independent=False):
        figure = importlib.import_module("benchmarks.topics.natural").dense_cloud()
    assert figure.cells["verdict"] == "good" and figure.cells["angle"].startswith("0.0")
