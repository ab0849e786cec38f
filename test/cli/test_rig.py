"""`calib rig` from a bag to its files, and the other commands on those."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from calib_nodes.geometry.frame_tree import FixedJoint, FrameTree
from calib_nodes.geometry.poses import invert, perturb, pose
from calib_nodes.pipeline.rig import calibrate_rig
from calib_nodes.pipeline.rig_job import RigJob
from calib_nodes.pipeline.settings import Settings
from calib_nodes.results.calibration_file import calibration_text, read_calibration
from calib_nodes.results.joints import attachments
from calib_nodes.sensors.frames import DecodedPixels, Image
from calib_nodes.simulation.bag import write_bag
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.robot import T_LIDAR_REAR, simulate_robot
from calib_nodes.solver.calibration import Calibration, Transform

from support.calib import Frames, assert_close, assert_honest, calib, refusal, saved

ROBOT = simulate_robot(3, cameras=("left",))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")
    write_bag(ROBOT, folder / "bag", ROBOT.wheels())
    (folder / "in.urdf").write_text(
        '<robot name="r"><joint name="j" type="fixed">'
        '<parent link="base_link"/><child link="left"/></joint></robot>'
    )
    assert calib("rig", folder / "bag", "--out", folder / "out", "--urdf", folder / "in.urdf") == 0
    return folder


def test_every_sensor_is_placed_in_the_base_with_its_clock(folder):
    refined = read_calibration(folder / "out/refined.yaml")
    assert [(row.target, row.source) for row in refined.transforms] == [
        ("base_link", name) for name in ("lidar", "lidar_rear", "left")
    ]
    for row in refined.transforms:
        assert_close(row.T_target_source, ROBOT.T_base_sensor(row.source), 0.25, 0.02)
        assert_honest(row, ROBOT.T_base_sensor(row.source))
        assert row.time_offset_s == pytest.approx(-ROBOT.lag_s(row.source), abs=0.004)
        assert (row.refined_lens is None) != (row.range_offset_m is None)
    assert refined.wheels["scale_error"] == pytest.approx(ROBOT.scale_error, abs=0.004)
    names = {file.name for file in (folder / "out").iterdir()}
    assert {
        "camera_info_left.yaml",
        "robot.urdf",
        "coloured_by_lidar.ply",
        "overlay_left_stop_1.png",
    } <= names
    assert "The rig from above" in (folder / "out/report.html").read_text("utf-8")


def test_exports_give_a_camera_from_its_lidar_and_keep_tf_a_tree(folder, capsys):
    calibration = read_calibration(folder / "out")
    T = {row.source: row.T_target_source for row in calibration.transforms}
    for lidar in ("lidar", "lidar_rear"):
        capsys.readouterr()
        assert (
            calib("export", folder / "out", "--to", "kalibr", "--parent", "left", "--child", lidar)
            == 0
        )
        camera = yaml.safe_load(capsys.readouterr().out)["cam0"]
        assert (
            np.allclose(camera["T_cam_lidar"], invert(T["left"]) @ T[lidar])
            and camera["intrinsics"]
        )
        assert camera["timeshift_cam_imu"] == pytest.approx(
            ROBOT.lag_s("left") - ROBOT.lag_s(lidar), abs=0.003
        )
    robot = (
        FixedJoint("base_link", "lidar", np.eye(4)),
        FixedJoint("left_link", "left", T_LIDAR_REAR),
    )
    joints = [*robot, *(each.published for each in attachments(calibration.in_tree(robot)))]
    assert len({joint.child for joint in joints}) == len(joints)
    assert np.allclose(FrameTree(joints).lookup("base_link", "left"), T["left"])


def test_check_finds_the_one_sensor_that_was_knocked(folder, tmp_path):
    refined = read_calibration(folder / "out/refined.yaml")
    main, rear, camera = refined.transforms
    rear = replace(
        rear, T_target_source=perturb(rear.T_target_source, np.radians([0, 0, 1, 0, 0, 0]))
    )
    (tmp_path / "knocked.yaml").write_text(
        calibration_text(replace(refined, transforms=(main, rear, camera)))
    )
    assert (
        calib(
            "check", folder / "bag", "--calibration", tmp_path / "knocked.yaml", "--out", tmp_path
        )
        == 4
    )
    found = saved(tmp_path, "check.yaml")
    assert [(row["answer"], row["off_axes"]) for row in found["lidars"]] == [
        ("holds", []),
        ("off", ["rz"]),
    ]
    assert [row["target"] for row in found["cameras"]] == ["left"]


def test_a_sensor_that_fails_is_named_and_costs_the_others_nothing():
    robot = simulate_robot(3, cameras=("front",))
    dark = DecodedPixels(np.zeros((480, 640), np.uint8))
    frames = [replace(f, pixels=dark) if isinstance(f, Image) else f for f in robot.frames()]
    flat = [replace(f.select(f.ring == 8), frame="flat") for f in frames if f.frame == "lidar"]
    frames = sorted([*flat, *frames], key=lambda frame: frame.arrival_ns)
    recording = Frames(frames, lidars=("flat", *robot.lidars), cameras=("front",))
    found = calibrate_rig(recording, None, RigJob(), Settings()).calibration
    (row,) = found.transforms
    assert (found.verdict, row.target, row.source) == ("partial", "lidar", "lidar_rear")
    assert_close(row.T_target_source, T_LIDAR_REAR, 0.1, 0.01)
    said = "\n".join(found.reasons)
    assert "flat: The cloud has only one ring" in said and "front: The camera's motion" in said
    assert "no wheel odometry" in said


def test_a_camera_that_shares_no_view_with_the_lidar_gets_its_depth_from_the_map():
    robot = simulate_robot(3, cameras=("left",), lidars=[Lidar(rings=32, half_height_deg=25.0)])
    frames = [
        replace(f, pixels=DecodedPixels(f.pixels.gray()))
        if isinstance(f, Image)
        else f.select(f.points[:, 1] < 0.2)
        for f in robot.frames()
    ]
    found = calibrate_rig(Frames(frames, cameras=("left",)), None, RigJob(), Settings()).calibration
    (row,), T_true = (
        found.refined.transforms,
        invert(robot.T_base_sensor("lidar")) @ robot.T_base_sensor("left"),
    )
    assert "natural" in row.stages
    assert_honest(row, T_true, claimed=5)
    assert_close(pose(row.T_target_source[:3, :3]), pose(T_true[:3, :3]), 0.3, 1.0)


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "scene").mkdir()
    for name, own in ROBOT.of_lidars.items():
        np.savetxt(tmp_path / f"scene/{name}.xyz", own.scan(own.drive.seconds - 1).points, "%.4f")
    return tmp_path / "scene"


def test_a_folder_of_clouds_with_no_odometry_names_the_base_axes_that_it_cannot_know(
    scene, tmp_path
):
    off = np.array([0.05, -0.05, 0.0, 0.0, 0.0, 0.08])
    rows = tuple(
        Transform("base_link", n, perturb(ROBOT.T_base_sensor(n), off)) for n in ROBOT.lidars
    )
    (tmp_path / "rough.yaml").write_text(calibration_text(Calibration("partial", (), rows)))
    assert calib("rig", scene, "--initial", tmp_path / "rough.yaml", "--out", tmp_path / "out") == 3
    found = read_calibration(tmp_path / "out")
    assert [row.undetermined for row in found.transforms] == [("rz", "tx", "ty")] * 2
    for row in found.transforms:
        assert_honest(row, ROBOT.T_base_sensor(row.source), claimed=3)
    assert any("Only wheel odometry" in reason for reason in found.reasons)


def test_bad_input_is_refused_in_one_line(scene, folder, tmp_path, capsys):
    def refused(path, *words):
        return refusal(capsys, "rig", path, "--out", tmp_path / "out", *words)

    assert "choose from /odom" in refused(folder / "bag", "--odom", "/wheels")
    assert "no height" in refused(scene, "--base-height", "-1")
    assert "leave --odom out" in refused(scene, "--odom", "/odom")
    assert calib("rig", scene, "--out", tmp_path / "out") == 4
    assert "--initial" in " ".join(saved(tmp_path / "out")["reasons"])
    (scene / "lidar.xyz").unlink()
    assert "1 cloud(s)" in refused(scene)
