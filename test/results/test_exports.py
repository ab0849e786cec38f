"""Each export is read back as its consumer would, and must put a point on the same pixel."""

import shlex
from dataclasses import replace
from operator import attrgetter
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import yaml
from transforms3d.euler import euler2mat
from transforms3d.quaternions import quat2mat

from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree
from calib_nodes.geometry.poses import (
    R_OPTICAL_FORWARD,
    invert,
    pose,
    rotation_matrix,
    transform,
    unit,
)
from calib_nodes.results.calibration_file import calibration_text, read_calibration
from calib_nodes.results.export_formats import FORMATS
from calib_nodes.results.exports import export
from calib_nodes.results.joints import launch_line
from calib_nodes.sensors.intrinsics_files import read_calibrations
from calib_nodes.simulation.rig import make_rig
from calib_nodes.solver.calibration import Calibration, Transform

from support.calib import calib, refusal

RIG = make_rig(1)
T, LENS, POINT = RIG.T_camera_lidar(), RIG.intrinsics, np.array([3.0, 0.4, -0.2])
PIXEL = LENS.project(transform(T, POINT))
ROW = Transform("camera", "lidar", T, 0.02, undetermined=("ty",), intrinsics=LENS)
TREE = (
    FixedJoint("camera_link", "camera", pose(R_OPTICAL_FORWARD.T, [0, 0.02, 0])),
    FixedJoint("base_link", "lidar", pose(rotation_matrix([0, 0.1, 2]), [0.1, 0, 0.6])),
)
PLAIN = Calibration("partial", (), (ROW,))


def read_tf(text, _=None):
    words = shlex.split(text, comments=True)
    value = dict(zip(words[4::2], words[5::2], strict=True))
    R = quat2mat([float(value[f"--q{axis}"]) for axis in "wxyz"])
    return (
        value["--frame-id"],
        value["--child-frame-id"],
        pose(R, [float(value[f"--{a}"]) for a in "xyz"]),
    )


def read_urdf(text, _=None):
    joint = ElementTree.fromstring(f"<robot>{text}</robot>").find("joint")
    xyz, rpy = (np.array(joint.find("origin").get(key).split(), float) for key in ("xyz", "rpy"))
    return (
        joint.find("parent").get("link"),
        joint.find("child").get("link"),
        pose(euler2mat(*rpy, "sxyz"), xyz),
    )


def read_autoware(text, _):
    ((parent, children),) = yaml.safe_load(text).items()
    ((child, v),) = children.items()
    return (
        parent,
        child,
        pose(euler2mat(v["roll"], v["pitch"], v["yaw"], "sxyz"), [v[a] for a in "xyz"]),
    )


def read_kitti(text, frames):
    values = dict(line.split(":", 1) for line in text.splitlines())
    return *frames, pose(
        np.array(values["R"].split(), float).reshape(3, 3), np.array(values["T"].split(), float)
    )


def read_kalibr(text, frames):
    return *frames, np.array(yaml.safe_load(text)["cam0"]["T_cam_imu"])


def read_opencv(text, frames):
    storage = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
    return *frames, pose(storage.getNode("R").mat(), storage.getNode("T").mat().ravel())


READERS = {
    "tf": read_tf,
    "urdf": read_urdf,
    "autoware": read_autoware,
    "kitti": read_kitti,
    "kalibr": read_kalibr,
    "opencv": read_opencv,
}


@pytest.mark.parametrize("to", FORMATS)
@pytest.mark.parametrize("frames", [None, ("base_link", "camera_link"), ("camera", "base_link")])
def test_a_point_lands_on_its_pixel(to, frames):
    text = export(replace(PLAIN, tf_tree=TREE), to, *(frames or ()))
    parent, child, T_parent_child = READERS[to](text, frames or ("camera", "lidar"))
    assert frames in (None, (parent, child)) and "Undetermined" in text
    tree = FrameTree(TREE)
    if not tree.connects(parent, "camera"):
        parent, child, T_parent_child = child, parent, invert(T_parent_child)
    T_read = tree.lookup("camera", parent) @ T_parent_child @ tree.lookup(child, "lidar")
    assert np.allclose(LENS.project(transform(T_read, POINT)), PIXEL, atol=0.01)


def test_opencv_and_kalibr_carry_the_lens():
    storage = cv2.FileStorage(
        export(PLAIN, "opencv"), cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY
    )
    parts = [
        storage.getNode(key).mat()
        for key in ("rvec", "tvec", "camera_matrix", "distortion_coefficients")
    ]
    assert np.allclose(cv2.projectPoints(POINT[None], *parts)[0].ravel(), PIXEL)
    camera = yaml.safe_load(export(PLAIN, "kalibr"))["cam0"]
    assert camera["timeshift_cam_imu"] == 0.02 and camera["intrinsics"][2] == LENS.K[0, 2]


def stored(tmp_path, *rows):
    (tmp_path / "c.yaml").write_text(calibration_text(Calibration("good", (), rows)), "utf-8")
    return read_calibration(tmp_path / "c.yaml")


@pytest.mark.parametrize("number", [0, 3])
def test_kittis_readers_land_on_the_pixel(tmp_path, number):
    R_rect, T_velo = pose(rotation_matrix([0.004, -0.007, -0.01])), T
    P = np.array([[720.0, 0, 610, -339.5], [0, 720, 173, 2.2], [0, 0, 1, 0.0027]])
    P[:, 3] *= bool(number)
    lines = {"R_rect_00": R_rect[:3, :3], f"P_rect_0{number}": P}
    (tmp_path / "cams.txt").write_text(
        "".join(f"{key}: {' '.join(map(str, m.ravel()))}\n" for key, m in lines.items())
    )
    lens = read_calibrations(tmp_path / "cams.txt")[0].intrinsics((1242, 375), False)
    # What a perfect run finds: the pose under which the camera's own K gives KITTI's projection.
    T_found = np.vstack([np.linalg.solve(lens.K, P @ R_rect @ T_velo), [0, 0, 0, 1]])
    row = Transform(f"image_0{number}", "velodyne", T_found, intrinsics=lens)
    text = export(stored(tmp_path, row), "kitti")
    assert (
        np.allclose(read_kitti(text, ())[0], T_velo, atol=1e-7) and "unrectified camera 0" in text
    )
    assert "not for KITTI's camera 0" in export(PLAIN, "kitti")


def test_kalibr_gets_topics_and_a_chain(tmp_path):
    T_right_left, R = (
        pose(rotation_matrix([0, 0.02, 0]), [-0.1, 0, 0]),
        rotation_matrix([0.01, 0, 0]),
    )
    left = replace(ROW, intrinsics=replace(LENS, topic="/left/image_raw"))
    rectified = replace(LENS, distortion=(), R_image_camera=R, topic="/right/image_rect")
    right = Transform("right", "lidar", T_right_left @ T, intrinsics=rectified)
    chain = yaml.safe_load(export(stored(tmp_path, left, right), "kalibr"))
    assert [camera["rostopic"] for camera in chain.values()] == [
        "/left/image_raw",
        "/right/image_rect",
    ]
    assert "T_cn_cnm1" not in chain["cam0"]
    point = transform(np.array(chain["cam1"]["T_cn_cnm1"]) @ chain["cam0"]["T_cam_imu"], POINT)
    fx, fy, cx, cy = chain["cam1"]["intrinsics"]
    expected = rectified.project(transform(right.T_target_source, POINT))
    assert np.allclose(point[:2] / point[2] * [fx, fy] + [cx, cy], expected)
    five = replace(ROW, intrinsics=replace(LENS, distortion=(0.1, 0, 0, 0, 0.1)))
    assert "this lens has more" in export(replace(PLAIN, transforms=(five,)), "kalibr")


@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("equidistant", (0.05, -0.02, 0.01, 0.003)),
        ("equidistant", ()),
        ("omni", (1.2, -0.2, 0.05, 0.001, 0.002)),
        ("plumb_bob", (-0.2, 0.05)),
        ("rational_polynomial", (-0.2, 0.05, *[0.01] * 12)),
    ],
)
def test_the_opencv_function_that_is_named_lands_on_the_pixel(model, distortion):
    lens = replace(LENS, model=model, distortion=distortion)
    text = export(replace(PLAIN, transforms=(replace(ROW, intrinsics=lens),)), "opencv")
    storage = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
    keys = ("rvec", "tvec", "camera_matrix", "distortion_coefficients")
    parts, point = [storage.getNode(key).mat() for key in keys], POINT
    function = storage.getNode("projection_function").string()
    if model == "omni":
        # cv2.omnidir is in opencv-contrib. It is a pinhole, xi behind the unit sphere's centre.
        assert function == "cv2.omnidir.projectPoints" and parts[3].shape == (1, 4)
        ray = unit(transform(pose(rotation_matrix(parts[0].ravel()), parts[1].ravel()), POINT))
        point, parts[:2] = ray + np.array([0, 0, storage.getNode("xi").real()]), np.zeros((2, 3))
        function = "cv2.projectPoints"
    pixel = attrgetter(function.removeprefix("cv2."))(cv2)(point[None, None], *parts)[0]
    assert np.allclose(pixel.ravel(), lens.project(transform(T, POINT)))


@pytest.mark.parametrize("name", ['<b>&"', "a --> b; $(rm x) 'q'"])
def test_a_frames_name_stays_text(name):
    calibration = Calibration("good", (), (replace(ROW, target=name),))
    assert (
        read_tf(export(calibration, "tf"))[1] == read_urdf(export(calibration, "urdf"))[1] == name
    )
    arguments = ElementTree.fromstring(launch_line(FixedJoint("lidar", name, T))).get("args")
    assert shlex.split(arguments.replace("\\$", "$"))[-1] == name


def test_the_command_prints_it_or_lists_the_frames(tmp_path, capsys):
    (tmp_path / "c.yaml").write_text(calibration_text(replace(PLAIN, tf_tree=TREE)), "utf-8")
    assert calib("export", tmp_path / "c.yaml", "--to", "tf", "--parent", "base_link") == 0
    assert read_tf(capsys.readouterr().out)[:2] == ("base_link", "camera")
    assert "camera_link" in refusal(
        capsys, "export", tmp_path / "c.yaml", "--to", "tf", "--child", "cam"
    )
