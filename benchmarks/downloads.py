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
from calib_nodes.geometry.poses import invert, lengths, pose, quaternion_matrix, rotation_matrix
from calib_nodes.results.camera_info_file import camera_info_text
from calib_nodes.sensors.pixels import read_pixels

# A camera that looks along the lidar's x axis.
T_AHEAD = pose([[0, -1, 0], [0, 0, -1], [1, 0, 0]])
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class Download:
    """A repository on GitHub. `lay_out` takes a clone of it, and an empty folder to fill."""

    repository: str
    lay_out: Callable[[Path, Path], None] | None = None
    branch: str = ""

    @property
    def command(self) -> str:
        branch = f"--branch {self.branch} " * bool(self.branch)
        return f"git clone --depth 1 {branch}https://github.com/{self.repository}"

    @property
    def folder_names(self) -> list[str]:
        """As git names it, and as GitHub's zip unpacks."""
        name = self.repository.split("/")[1]
        branches = [self.branch] if self.branch else ["master", "main", "develop"]
        return [name, *(f"{name}-{branch}" for branch in branches)]


def _aprilgrid_stereo(clone: Path, out: Path) -> None:
    for number in range(0, 52, 2):
        for camera, side in enumerate(("left", "right")):
            _link(
                out / f"{side}/{number:02}.jpg", clone / f"data/euroc_calib/{number}_{camera}.jpg"
            )
    _write_target(out, target_type="aprilgrid", tagCols=6, tagRows=6, tagSize=0.088, tagSpacing=0.3)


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


def _charuco(clone: Path, out: Path) -> None:
    _link(out / "images", clone / "images")
    sizes = {"squares": [7, 5], "square_size": 0.02, "marker_size": 0.01}
    _write_target(out, type="charuco", dictionary="DICT_6X6_250", **sizes)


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


def _courtyard(clone: Path, out: Path) -> None:
    """The right head's cloud at the rig's pose 13 shows what the left camera saw at pose 1."""
    data = clone / "scene2"
    _link_views(out, [(data / "2/13.pcd", data / "image/0/1.png")])
    stated = _opencv_matrices(clone / "config/left.yaml")
    stated["CameraMat"][0, 1] = 0  # The skew is 0.1 px.
    _write_lens(out, stated["CameraMat"], stated["DistCoeffs"])
    T_world_rig, T_rig_head = (
        [pose(quaternion_matrix(np.roll(row[3:], -1)), row[:3]) for row in np.loadtxt(data / name)]
        for name in ("pose.json", "ref.json")
    )
    T_camera_rig = np.loadtxt(clone / "result/extrinsic.txt", delimiter=",")[:4]
    T = T_camera_rig @ invert(T_world_rig[1]) @ T_world_rig[13] @ T_rig_head[1]
    _write_transform(out / "reference.yaml", T)


def _garage(clone: Path, out: Path) -> None:
    stems = [clone / f"raw_data/2021-11-19/garage{n}/garage{n}" for n in range(1, 7)]
    _link_views(out, [(stem.with_suffix(".pcd"), stem.with_suffix(".jpg")) for stem in stems])
    script = (clone / "main_projection.m").read_text(errors="replace")
    stated = {key: _numbers(text) for key, text in re.findall(r"^(\w+) = ([^;]*);", script, re.M)}
    _write_lens(out, _camera_matrix({key: stated[key][0] for key in ("fx", "fy", "cx", "cy")}), [])
    T_lidar_camera = pose(quaternion_matrix(np.roll(stated["q_LC"], -1)), stated["t_LC"])
    _write_transform(out / "reference.yaml", invert(T_lidar_camera))


def _holes_mid360(clone: Path, out: Path) -> None:
    result, image = (clone / each / "final_success_20260617" for each in ("output", "calib_data"))
    _link_views(out, [(result / "filtered_cloud.ply", image / "image.png")])
    stated = yaml.safe_load((result / "calib_result.txt").read_text())
    lens = {key.removeprefix("cam_"): value for key, value in stated.items()}
    _write_lens(out, _camera_matrix(lens), [lens[f"d{n}"] for n in range(4)])
    _write_transform(out / "reference.yaml", pose(np.reshape(stated["Rcl"], (3, 3)), stated["Pcl"]))
    corners = ((-1, 1), (1, 1), (-1, -1), (1, -1))
    markers = [
        {"id": n, "size": 0.2, "centre": [0.55 * x, 0.35 * y]} for n, (x, y) in enumerate(corners)
    ]
    holes = [{"radius": 0.12, "centre": [0.25 * x, 0.2 * y]} for x, y in corners]
    board = {"board_size": [1.4, 1.0], "dictionary": "DICT_4X4_50"}
    _write_target(out, type="tags", markers=markers, holes=holes, **board)


def _imu_lidar(clone: Path, out: Path) -> None:
    """LI-Init's logs have a row for each of the lidar's poses. Its degree is 1 / 57.3 rad."""
    imu = np.loadtxt(clone / "Log/IMU_before_filter.txt")[:, [7, 0, 1, 2, 4, 5, 6]]
    header = "time_s,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
    np.savetxt(out / "imu.csv", imu, "%.6f", ",", header=header, comments="")
    # The poses have no stamps, and begin earlier. Their turn rates are also in a stamped log.
    states = np.genfromtxt(clone / "Log/mat_out.txt", usecols=range(18), skip_footer=1)
    first_rate = np.loadtxt(clone / "Log/Lidar_before_filter.txt")[0, :3]
    states = states[lengths(states[:, 15:] - first_rate).argmin() :][: len(imu)]
    turns = Rotation.from_euler("xyz", states[:, :3] / 57.3).as_quat()
    np.savetxt(out / "lidar.tum", np.column_stack([imu[:, 0], states[:, 3:6], turns]), "%.6f")
    refined = _numbers((clone / "result/Initialization_result.txt").read_text())[-16:]
    _write_transform(out / "reference.yaml", np.reshape(refined, (4, 4)), "imu")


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


def _scanner_board(clone: Path, out: Path) -> None:
    for name in ("image", "scan"):
        _link(out / name, clone / "data" / name)
    stated = _opencv_matrices(clone / "result/calibrate_result.yaml")
    _write_lens(out, stated["camera_matrix"], stated["dist_coeffs"], image="image/1.jpg")
    _write_transform(out / "reference.yaml", invert(stated["T_laser2cam"]))


def _scanner_drive(clone: Path, out: Path) -> None:
    _link(out / "fr079.clf.bz2", clone / "datasets/radish/fr079.clf.bz2")


def _scanner_upright(clone: Path, out: Path) -> None:
    for name in ("images", "lasers"):
        _link(out / name, clone / "examples" / name)
    script = (clone / "camera_2d_lidar_calibration/cam_lidar_2d_icp.py").read_text()
    stated = dict(re.findall(r"camera_(k|dist) = np.array(.*)", script))
    _write_lens(out, _numbers(stated["k"]), _numbers(stated["dist"]), image="images/*.png")


def _street(clone: Path, out: Path) -> None:
    views = [clone / f"lidar2camera/auto_calib_v2.0/data/ours/{n}" for n in (1, 2)]
    _link_views(out, [(view / "calib.pcd", view / "calib.jpg") for view in views])
    K, distortion, T = map(_numbers, (views[0] / "calib.txt").read_text().splitlines()[:3])
    _write_lens(out, K, distortion)
    _write_transform(out / "reference.yaml", np.reshape([*T, 0, 0, 0, 1], (4, 4)))


def _tags_fisheye(clone: Path, out: Path) -> None:
    data = clone / "sync_one"
    _link(out / "pairs/00.bin", data / "lidar_bins/00032.bin")
    _link(out / "pairs/00.jpg", _first(data, "individual/*00032.jpg"))
    _link(out / "camera.yaml", clone / "config/cam0.yaml")
    corners = enumerate(((-1, 1), (1, 1), (1, -1), (-1, -1)), 1)
    markers = [{"id": n, "size": 0.18, "centre": [0.46 * x, 0.16 * y]} for n, (x, y) in corners]
    board = {"board_size": [1.2, 0.6], "dictionary": "DICT_6X6_250"}
    _write_target(out, type="tags", markers=markers, **board)


def _tags_solid_state(clone: Path, out: Path) -> None:
    data = clone / "data"
    _link_views(out, [(data / "pcd/1.pcd", data / "target.jpg")])
    lens = _opencv_matrices(data / "camera_intrisic.yml")
    _write_lens(out, lens["K"], lens["D"])
    stated = _opencv_matrices(data / "lidar_to_camera_extrinsic.yml")
    T = pose(stated["Rotation_matrix"], stated["Translation_vector"].ravel())
    _write_transform(out / "reference.yaml", T)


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


def _opencv_matrices(file: Path) -> dict[str, Array]:
    text = file.read_text().removeprefix("%YAML:1.0").replace("!!opencv-matrix", "")
    return {
        key: np.array(each["data"], float).reshape(each["rows"], each["cols"])
        for key, each in yaml.safe_load(text).items()
        if isinstance(each, dict)
    }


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
    image: str = "pairs/00.*g",
) -> None:
    """The size is that of the first file that matches `image`."""
    width, height = read_pixels(_first(out, image)).size
    terms = np.ravel(distortion)
    if model == "plumb_bob":
        terms = np.pad(terms, (0, 5 - len(terms)))
    lens = Intrinsics(width, height, np.reshape(K, (3, 3)).astype(float), model, tuple(terms))
    (out / name).write_text(camera_info_text("camera", lens))


def _write_target(out: Path, **keys: object) -> None:
    (out / "target.yaml").write_text(yaml.safe_dump(keys))


def _write_transform(path: Path, T_target_lidar: ArrayLike, target: str = "camera") -> None:
    T = np.asarray(T_target_lidar, float).tolist()
    row = {"target": target, "source": "lidar", "T_target_source": T}
    path.write_text(yaml.safe_dump({"format": 1, "transforms": [row]}))


_CAR, _OPENCALIB = "zxl19/Hand_Eye_Extrinsic_Calibration", "PJLab-ADG/SensorsCalibration"
DOWNLOADS = {
    "aprilgrid_stereo": Download("pablopalafox/photometricBA", _aprilgrid_stereo),
    "board_vlp16": Download("HITSZ-NRSL/lidar_camera_calibrator", _board_vlp16),
    "box_hdl64": Download("TheSwinkx/LidarCamCalib", _box_hdl64),
    "box_vlp16": Download("kdh2769/LiDAR_Camera_Calibration_using_Ordinary_box", _box_vlp16),
    "charuco": Download("SarojDebnath/CharuCO_Calibration", _charuco),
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
    "courtyard": Download("hku-mars/mlcc", _courtyard),
    "garage": Download(_CAR, _garage),
    "holes_mid360": Download("UnknownJackMe/fast-calib-visiable", _holes_mid360),
    "imu/lidar_1": Download("hku-mars/LiDAR_IMU_Init", _imu_lidar),
    "imu/lidar_2": Download("kangminsu1/LiDAR_IMU_calibration", _imu_lidar),
    **{
        f"nuscenes/{camera}": Download("open-mmlab/mmdetection3d", partial(_nuscenes, camera))
        for camera in ("back", "back_left", "front_left")
    },
    "room_vlp16": Download("Lsy-1997/Lidar2Cam", _room_vlp16),
    "scanner_board": Download("KiKuBoy/2DLaserToCamCalibration", _scanner_board),
    "scanner_drive": Download("MOLAorg/mola_test_datasets", _scanner_drive),
    "scanner_upright": Download("ACFR-RPG/camera_2d_lidar_calibration", _scanner_upright),
    "street": Download(_OPENCALIB, _street),
    "tags_fisheye": Download("armando-genis/extrinsicCalib_LidarCamera", _tags_fisheye),
    "tags_solid_state": Download("passserby-1212/dkt_calib", _tags_solid_state),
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
# The independent generators read these clones as they are. Each has the path that they take in it.
WORLDS = {
    name: (Download(f"aws-robotics/aws-robomaker-{repository}-world", branch="ros1"), path)
    for name, repository, path in (
        ("warehouse", "small-warehouse", "worlds/small_warehouse.world"),
        ("hospital", "hospital", "worlds/hospital.world"),
        ("bookstore", "bookstore", "worlds/bookstore.world"),
    )
}
RGBD = {
    "kitchen": (Download("andyzeng/tsdf-fusion-python"), "data"),
    "desk": (Download("jmstark/gpu_odometry"), "data"),
}
