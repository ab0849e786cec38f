"""Each public set as its makers publish it, laid out as `calib` reads it.

Clouds and images are linked, not copied. Lenses and transforms are rewritten.
"""

import csv
import json
import pickle
import re
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import invert, pose, quaternion_matrix, rotation_matrix
from calib_nodes.results.camera_info_file import camera_info_text
from calib_nodes.sensors.pixels import read_pixels

# A camera that looks along the lidar's x axis.
T_AHEAD = pose([[0, -1, 0], [0, 0, -1], [1, 0, 0]])
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class Download:
    """`lay_out` takes a clone of the repository, and an empty folder to fill."""

    repository: str
    lay_out: Callable[[Path, Path], None]
    branch: str = ""

    @property
    def command(self) -> str:
        branch = f"--branch {self.branch} " * bool(self.branch)
        return f"git clone --depth 1 {branch}https://github.com/{self.repository}"

    @property
    def folder_names(self) -> list[str]:
        """As git names it, and as GitHub's zip unpacks."""
        name = self.repository.split("/")[1]
        return [name, f"{name}-master", f"{name}-main"]


def _board_vlp16(clone: Path, out: Path) -> None:
    data = clone / "data/data-hitsz"
    _link_views(
        out, [(data / f"pointcloud/{n}.pcd", data / f"image_orig/{n}.jpg") for n in range(8)]
    )
    config = json.loads((data / "config.json").read_text())
    _write_lens(out, config["cam"]["K"], config["cam"]["D"])
    _write_transform(out / "reference.yaml", config["tf"])


def _box_hdl64(clone: Path, out: Path) -> None:
    data = clone / "data"
    _link_views(out, [(_first(data, "2018-*.xyz"), _first(data, "Cam 2*.jpg"))])
    numbers = _numbers((data / "cam_intrinsics").read_text())
    _write_lens(out, numbers[:9], numbers[9:14])
    # The makers give no transform. This is the box's bearing in the cloud.
    _write_transform(
        out / "initial.yaml", T_AHEAD @ pose(rotation_matrix([0, 0, np.radians(-109)]))
    )


def _box_vlp16(clone: Path, out: Path) -> None:
    _link_views(out, [(_first(clone, "dataset/*.pcd"), clone / "asset/images/test_img.png")])
    # The lens is found again from the maker's photographs of a checkerboard.
    stop = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 30, 1e-3)
    views = []
    for number in range(6):
        gray = read_pixels(clone / f"check_pattern/{number}.jpg").gray()
        found, corners = cv2.findChessboardCorners(gray, (8, 6))
        if found:
            views.append(cv2.cornerSubPix(gray, corners, (11, 11), (-1, -1), stop))
    grid = np.array([(x, y, 0) for y in range(6) for x in range(8)], np.float32)
    _, K, distortion, *_ = cv2.calibrateCamera(
        [grid] * len(views), views, gray.shape[::-1], None, None
    )
    _write_lens(out, K, distortion)
    _write_transform(out / "initial.yaml", T_AHEAD)


def _checkerboard_garage(clone: Path, out: Path) -> None:
    data = clone / "example"
    _link_views(
        out, [(data / f"PCD/{n:06}.pcd", data / f"Image/{n:06}.png") for n in range(0, 36, 3)]
    )
    # The file's own width and height are swapped.
    lens = yaml.safe_load((clone / "configs/example.yaml").read_text())
    _write_lens(out, lens["camera_matrix"]["data"], lens["distortion_coefficients"]["data"])


def _checkerboard_stereo(folder: str, numbers: range, clone: Path, out: Path) -> None:
    data = clone / "chkrbrd_plane_motion_detection/data" / folder
    _link_views(
        out,
        [(data / f"lidar_data/pointcloud{n}.pcd", data / f"images/frame{n}.png") for n in numbers],
    )
    # The makers' two lens files are swapped.
    stated, fitting = ("left", "right") if folder.startswith("left") else ("right", "left")
    for side, name in ((fitting, "camera.yaml"), (stated, "camera_wrong.yaml")):
        text = (clone / f"config/nerian_passthru_faccal_{side}.yaml").read_text()
        lens = yaml.safe_load(text.removeprefix("%YAML:1.0"))
        distortion = [lens[key] for key in ("k1", "k2", "p1", "p2", "k3")]
        _write_lens(out, _camera_matrix(lens), distortion, name=name)


def _checkerboard_vlp16(clone: Path, out: Path) -> None:
    data = clone / "data/vlp"
    _link_views(
        out,
        [(data / f"pcd/pose{n}_full.pcd", data / f"images/pose{n}.png") for n in range(1, 40, 2)],
    )
    lens = yaml.safe_load((clone / "cfg/camera_info.yaml").read_text())
    _write_lens(out, lens["K"], lens["D"], "equidistant")
    solutions = np.loadtxt(data / "calibration_quickstart.csv", delimiter=",", skiprows=1)
    angles, offset = np.median(solutions, axis=0).reshape(2, 3)
    T_lidar_camera = pose(Rotation.from_euler("xyz", angles).as_matrix(), offset)
    _write_transform(out / "reference.yaml", invert(T_lidar_camera))


def _garage(clone: Path, out: Path) -> None:
    stems = [clone / f"raw_data/2021-11-19/garage{n}/garage{n}" for n in range(1, 7)]
    _link_views(out, [(stem.with_suffix(".pcd"), stem.with_suffix(".jpg")) for stem in stems])
    script = (clone / "main_projection.m").read_text(errors="replace")
    stated = {key: _numbers(text) for key, text in re.findall(r"^(\w+) = ([^;]*);", script, re.M)}
    _write_lens(out, _camera_matrix({key: stated[key][0] for key in ("fx", "fy", "cx", "cy")}), [])
    T_lidar_camera = pose(quaternion_matrix(np.roll(stated["q_LC"], -1)), stated["t_LC"])
    _write_transform(out / "reference.yaml", invert(T_lidar_camera))


class _Inert:
    """Stands for every class that a pickle names, so that reading one runs none of its code."""

    def __init__(self, *_: object) -> None:
        pass

    def __setstate__(self, _: object) -> None:
        pass


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return _Inert


def _nuscenes(camera: str, clone: Path, out: Path) -> None:
    data = clone / "demo/data/nuscenes"
    with _first(data, "*.pkl").open("rb") as file:
        sample = _PlainUnpickler(file).load()["data_list"][0]["images"][f"CAM_{camera.upper()}"]
    _link_views(out, [(_first(data, "*.pcd.bin"), data / Path(sample["img_path"]).name)])
    _write_lens(out, sample["cam2img"], [])
    _write_transform(out / "reference.yaml", sample["lidar2cam"])


def _room_vlp16(clone: Path, out: Path) -> None:
    data = clone / "ros_data"
    _link_views(out, [(_first(data, "pointcloud/*.pcd"), _first(data, "image/*.jpg"))])
    stated = yaml.safe_load(_first(data, "*.yaml").read_text())
    _write_lens(out, stated["CameraMat"]["data"], stated["DistCoeff"]["data"])
    T_lidar_camera = np.reshape(stated["CameraExtrinsicMat"]["data"], (4, 4))
    _write_transform(out / "initial.yaml", invert(T_lidar_camera))


def _street(clone: Path, out: Path) -> None:
    views = [clone / f"lidar2camera/auto_calib_v2.0/data/ours/{n}" for n in (1, 2)]
    _link_views(out, [(view / "calib.pcd", view / "calib.jpg") for view in views])
    K, distortion, T = map(_numbers, (views[0] / "calib.txt").read_text().splitlines()[:3])
    _write_lens(out, K, distortion)
    _write_transform(out / "reference.yaml", np.reshape([*T, 0, 0, 0, 1], (4, 4)))


def _three_lidars(clone: Path, out: Path) -> None:
    data = clone / "lidar2lidar/auto_calib/data"
    for scene in (1, 2):
        for lidar in ("top", "left", "right"):
            _link(out / f"scene_{scene}/{lidar}.pcd", _first(data, f"000{scene}/{lidar}*.pcd"))
    lines = (data / "0001/initial_extrinsic.txt").read_text().splitlines()
    rows = []
    for lidar, line in (("left", lines[3]), ("right", lines[5])):
        angles, offset = np.reshape(_numbers(line), (2, 3))
        T = pose(Rotation.from_euler("xyz", angles, degrees=True).as_matrix(), offset)
        rows.append({"target": "top", "source": lidar, "T_target_source": T.tolist()})
    (out / "initial.yaml").write_text(yaml.safe_dump({"format": 1, "transforms": rows}))


def _car(number: int, clone: Path, out: Path) -> None:
    data = clone / f"raw_data/2021-11-10/bag{number}"
    with (data / f"bag{number}-aft_mapped_to_init.csv").open() as file:
        odometry = np.array([row[2:4] + row[6:13] for row in list(csv.reader(file))[1:]], float)
    stamps_s = odometry[:, 0] + 1e-9 * odometry[:, 1]
    np.savetxt(out / "lidar.tum", np.column_stack([stamps_s, odometry[:, 2:]]), "%.8f")
    w_first = np.loadtxt(data / f"bag{number}-images.txt")
    w_first = w_first[w_first[:, 0].argsort()]
    np.savetxt(out / "camera.tum", w_first[:, [0, 1, 2, 3, 5, 6, 7, 4]], "%.8f")


def _handheld(number: int, clone: Path, out: Path) -> None:
    with zipfile.ZipFile(clone / f"datasets/prime_sense_color_w_vicon_{number}.zip") as archive:
        for name in archive.namelist():
            if name.endswith(".csv"):
                sensor = "lidar" if "vicon" in Path(name).name else "camera"
                (out / f"{sensor}.csv").write_bytes(archive.read(name))


def _kitti_0027(clone: Path, out: Path) -> None:
    data = clone / "kitti_tests/2011_09_30_drive_0027"
    _link(out / "lidar.tum", data / "LIDAR_HDL64E/traj_HDL_aft_opt.csv")
    _link(out / "camera.tum", data / "cam01/KeyFrameTrajectory_TUM_Format.txt")
    stated = np.loadtxt(data / "camera_gray_left_in_velo_link.txt")
    _write_transform(
        out / "reference.yaml", invert(pose(quaternion_matrix(stated[4:]), stated[1:4]))
    )


def _first(folder: Path, pattern: str) -> Path:
    """With no match, the pattern itself, so that opening it names what is missing."""
    return min(folder.glob(pattern), default=folder / pattern)


def _numbers(text: str) -> list[float]:
    return [float(number) for number in NUMBER.findall(text)]


def _camera_matrix(lens: dict[str, Any]) -> Array:
    return np.array([[lens["fx"], 0, lens["cx"]], [0, lens["fy"], lens["cy"]], [0, 0, 1]])


def _link(link: Path, file: Path) -> None:
    link.parent.mkdir(exist_ok=True)
    link.symlink_to(file.resolve(strict=True))


def _link_views(out: Path, views: Iterable[tuple[Path, Path]]) -> None:
    for number, files in enumerate(views):
        for file in files:
            suffix = ".pcd.bin" if file.suffix == ".bin" else file.suffix
            _link(out / f"pairs/{number:02}{suffix}", file)


def _write_lens(
    out: Path,
    K: ArrayLike,
    distortion: ArrayLike,
    model: str = "plumb_bob",
    name: str = "camera.yaml",
) -> None:
    """The size is that of the first image."""
    width, height = read_pixels(_first(out, "pairs/00.*g")).size
    terms = np.ravel(distortion)
    if model == "plumb_bob":
        terms = np.pad(terms, (0, 5 - len(terms)))
    lens = Intrinsics(width, height, np.reshape(K, (3, 3)).astype(float), model, tuple(terms))
    (out / name).write_text(camera_info_text("camera", lens))


def _write_transform(path: Path, T_camera_lidar: ArrayLike) -> None:
    T = np.asarray(T_camera_lidar, float).tolist()
    row = {"target": "camera", "source": "lidar", "T_target_source": T}
    path.write_text(yaml.safe_dump({"format": 1, "transforms": [row]}))


_CAR, _OPENCALIB = "zxl19/Hand_Eye_Extrinsic_Calibration", "PJLab-ADG/SensorsCalibration"
DOWNLOADS = {
    "board_vlp16": Download("HITSZ-NRSL/lidar_camera_calibrator", _board_vlp16),
    "box_hdl64": Download("TheSwinkx/LidarCamCalib", _box_hdl64),
    "box_vlp16": Download("kdh2769/LiDAR_Camera_Calibration_using_Ordinary_box", _box_vlp16),
    "checkerboard_garage": Download("qqq3964/lidar_cam_calibration", _checkerboard_garage),
    **{
        f"checkerboard_stereo/{name}": Download(
            "yulongshan/camera_lidar_calibration", partial(_checkerboard_stereo, folder, numbers)
        )
        for name, folder, numbers in (
            ("left_vlp32", "left_VLP", range(32)),
            ("right_vlp32", "right_VLP", range(32)),
            ("right_os64", "right_os", range(0, 33, 2)),
        )
    },
    "checkerboard_vlp16": Download("acfr/cam_lidar_calibration", _checkerboard_vlp16, "master"),
    "garage": Download(_CAR, _garage),
    **{
        f"nuscenes/{camera}": Download("open-mmlab/mmdetection3d", partial(_nuscenes, camera))
        for camera in ("back", "back_left", "front_left")
    },
    "room_vlp16": Download("Lsy-1997/Lidar2Cam", _room_vlp16),
    "street": Download(_OPENCALIB, _street),
    "three_lidars": Download(_OPENCALIB, _three_lidars),
    **{f"trajectories/car_{n}": Download(_CAR, partial(_car, n)) for n in (1, 2, 3)},
    **{
        f"trajectories/handheld_{n}": Download(
            "ethz-asl/hand_eye_calibration", partial(_handheld, n)
        )
        for n in (1, 2)
    },
    "trajectories/kitti_0027": Download("tau-alma/trajectory_calibration_experiments", _kitti_0027),
}
