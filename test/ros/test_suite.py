"""The launch files' nodes, as separate processes on the real rclpy."""

from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PointStamped, TransformStamped
from lidar_camera_calib.msg import Pixel
from lidar_camera_calib.srv import ClickCorners
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image, PointCloud2
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from benchmarks.launching import Suite, commands
from benchmarks.listening import LATCHED, Listener
from benchmarks.rewriting import HeldStill, write_variant
from benchmarks.simulated.boards import SQUARE_M, board_views
from calib_nodes import read_targets
from calib_nodes.geometry.poses import error_deg_m, perturb, transform
from calib_nodes.results.calibration_file import calibration_text, read_calibration
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.rig import make_rig
from calib_nodes.solver.calibration import Calibration, Transform

from support import printed
from support.suite import assert_ends_cleanly, ended


def assert_close(T, drive, degrees=0.15, metres=0.008):
    error = error_deg_m(T, drive.rig.T_camera_lidar())
    assert error[0] < degrees and error[1] < metres


def test_a_played_drive_is_calibrated_published_and_saved(listener, patient, bag, drive, tmp_path):
    listener.hear(Image, "/calib/overlay/image", 1)
    listener.hear(PointCloud2, "/calib/overlay/points", 1)
    listener.hear(MarkerArray, "/calib/target/markers", LATCHED)
    with Suite(tmp_path, "replay", bag=bag, out=tmp_path / "out", config=patient) as suite:
        suite.start()
        assert listener.until(lambda: ended(suite) and listener.told("Done"))
        assert listener.told("Turn more") and listener.told("Pairs so far")

        with Listener() as late:
            assert late.until(lambda: late.lookup("camera", "lidar") is not None and late.verdict)
            assert_close(late.lookup("camera", "lidar"), drive)
            assert late.verdict == "good"
            joints = {(joint.parent, joint.child) for joint in late.joints}
            assert {("lidar", "camera_link"), ("camera_link", "camera")} <= joints
            assert len({child for _, child in joints}) == len(joints)

        vertex = transform(
            np.linalg.inv(drive.T_world_camera(drive.drive.seconds)), drive.scene.targets[0].corner
        )
        u, v = drive.rig.intrinsics.project(vertex)
        reply = listener.call(ClickCorners, "/calib/click_corners", pixels=[Pixel(u=u, v=v)])
        assert reply.success and reply.matched >= 2 and "Matched" in reply.message
        reply = listener.call(ClickCorners, "/calib/click_corners", pixels=[Pixel(u=9.0, v=9.0)])
        assert not reply.success and reply.matched >= 2 and "None is at" in reply.message
        reply = listener.call(ClickCorners, "/calib/click_corners", pixels=[Pixel(u=-5.0, v=0.0)])
        assert not reply.success and "outside" in reply.message

        clicks = listener.node.create_publisher(PointStamped, "/clicked_point", 1)
        assert listener.until(clicks.get_subscription_count)
        click = PointStamped()
        click.header.frame_id, click.point.x = "calib_view", -5.0
        clicks.publish(click)
        assert listener.until(lambda: "Clicked point: Matched" in suite.printed("trihedron"))

        assert listener.heard["/calib/overlay/image"][-1].width == drive.rig.intrinsics.width
        assert [f.name for f in listener.heard["/calib/overlay/points"][-1].fields][-1] == "rgb"
        assert len(listener.heard["/calib/target/markers"][-1].markers) > 2
        assert listener.call(Trigger, "/calib/save").success
        assert_ends_cleanly(suite)

    saved = read_calibration(tmp_path / "out")
    assert saved.verdict == "good" and not (tmp_path / "out/earlier").exists()
    assert_close(saved.transforms[0].T_target_source, drive)
    assert (tmp_path / "out/report.html").exists() and list((tmp_path / "out").glob("overlay*.png"))


def test_it_survives_a_dropout_and_restarts_and_can_be_reset(listener, patient, drive, tmp_path):
    bag = write_variant(drive, tmp_path / "bag", blind_s=(3.0, 8.0), camera_lag_s=37.0)
    with Suite(tmp_path, "replay", bag=bag, out=tmp_path / "out", config=patient) as suite:
        suite.start(*reversed(suite.commands))
        assert listener.until(lambda: listener.told("/camera/image_raw has stopped"))
        assert listener.until(lambda: ended(suite) and listener.verdict == "good")
        suite.kill("solver")
        with Listener() as again:
            suite.start("solver")
            assert again.until(lambda: again.told("Done"))
            for node in ("trihedron", "motion_calibration"):
                suite.kill(node)
                suite.start(node)
            again.until(lambda: False, 6.0)
            assert again.verdict == "good"
            assert_close(again.lookup("camera", "lidar"), drive)

        assert listener.call(Trigger, "/calib/reset").success
        assert listener.until(lambda: listener.verdict == "failed")
        assert not listener.call(Trigger, "/calib/save").success
        assert_ends_cleanly(suite)
    assert read_calibration(tmp_path / "out").verdict == "good"


def test_a_checkerboard_shown_in_a_few_poses(listener, patient, tmp_path):
    rig = make_rig(5, Lidar(columns=1800), width=960)
    bag = write_variant(HeldStill(board_views(rig, checkered=True, count=5)), tmp_path / "bag")
    board = {"target": "checkerboard", "squares": "7x5", "square_size": SQUARE_M}
    with Suite(tmp_path, "replay", bag=bag, out=tmp_path / "out", config=patient, **board) as suite:
        suite.start("board", "solver", "player")
        assert listener.until(lambda: ended(suite) and listener.told("Done"))
        assert listener.told("Show the board")
        assert_ends_cleanly(suite)
    degrees, metres = error_deg_m(listener.calibrated_in_tf(), rig.T_camera_lidar())
    assert listener.verdict == "good" and degrees < 0.3 and metres < 0.015


@printed.needs_aruco
def test_a_target_file_replaces_the_boxes(listener, patient, tmp_path):
    (file := tmp_path / "board.yaml").write_text(printed.CHARUCO_FILE)
    bag = write_variant(HeldStill(printed.views(*read_targets(file))), tmp_path / "bag")
    arguments = {"bag": bag, "out": tmp_path / "out", "config": patient, "target_file": file}
    with Suite(tmp_path, "replay", **arguments) as suite:
        suite.start("board", "solver", "player")
        assert listener.until(lambda: ended(suite) and listener.told("Done"))
        assert_ends_cleanly(suite)
    degrees, metres = error_deg_m(listener.calibrated_in_tf(), printed.T_TRUE)
    assert degrees < 0.3 and metres < 0.015


def test_it_says_why_nothing_happens(listener, tmp_path):
    with Suite(tmp_path, "calibrate", out=tmp_path / "out", image="/eye/image") as suite:
        suite.start()
        assert listener.until(lambda: listener.told("No lidar publishes"))
        clouds = listener.node.create_publisher(PointCloud2, "/cloud", qos_profile_sensor_data)
        images = listener.node.create_publisher(Image, "/eye/image", qos_profile_sensor_data)
        assert listener.until(lambda: listener.told("No message comes on /cloud"))
        listener.node.create_timer(0.2, lambda: clouds.publish(PointCloud2()))
        picture = Image(width=8, height=8, step=8, encoding="mono8", data=bytes(64))
        listener.node.create_timer(0.2, lambda: images.publish(picture))
        assert listener.until(lambda: listener.told("No CameraInfo comes on /eye/camera_info"))
        assert "No stop" in listener.call(ClickCorners, "/calib/click_corners").message
        suite.kill("lidar_odometry")
        assert listener.until(lambda: listener.told("lidar_odometry node has stopped"))
        del suite.processes["lidar_odometry"]
        assert_ends_cleanly(suite)
    assert not (tmp_path / "out/calibration.yaml").exists()


def test_frames_in_one_tree_get_a_new_child_and_the_corrected_joint(listener, drive, tmp_path):
    row = Transform("camera", "lidar", drive.rig.T_camera_lidar())
    (tmp_path / "saved.yaml").write_text(calibration_text(Calibration("good", (), (row,))))
    robot = TFMessage(transforms=[_joint("base_link", child) for child in ("lidar", "camera")])
    listener.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(robot)
    with Suite(tmp_path, "publish", calibration=tmp_path / "saved.yaml") as suite:
        suite.start()
        assert listener.until(lambda: listener.lookup("camera_calibrated", "lidar") is not None)
        assert_close(listener.lookup("camera_calibrated", "lidar"), drive, 1e-6, 1e-9)
        assert listener.until(lambda: '<parent link="base_link"/>' in suite.printed("publisher"))
        assert_ends_cleanly(suite)


def test_the_monitor_flags_a_wrong_calibration_and_leaves_tf_alone(
    listener, patient, bag, drive, tmp_path
):
    T = perturb(drive.rig.T_camera_lidar(), np.radians([1.0, 0, 0, 0, 0, 0]))
    row = Transform("camera", "lidar", T, drive.rig.time_offset_s)
    (tmp_path / "saved.yaml").write_text(calibration_text(Calibration("good", (), (row,))))
    with Suite(
        tmp_path, "check", config=patient, calibration=tmp_path / "saved.yaml", rviz="false"
    ) as suite:
        suite.commands["player"] = commands("replay", bag=bag, loop="true")["player"]
        suite.start()

        def alarms():
            reports = (s for array in listener.heard["/diagnostics"][-20:] for s in array.status)
            return [s.message for s in reports if s.name == "calib: monitor" and s.level == s.ERROR]

        assert listener.until(alarms)
        assert "in rx" in alarms()[0]
        assert np.allclose(listener.lookup("camera", "lidar"), T)
        assert_ends_cleanly(suite)


def test_a_bad_setting_gets_one_line(listener, tmp_path):
    settings = {"/**": {"ros__parameters": {"odometry": {"featurs": 100}}}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings))
    with Suite(tmp_path, "calibrate", config=tmp_path / "config.yaml") as suite:
        suite.start("camera_odometry")
        assert suite.processes["camera_odometry"].wait(60) == 2
        (line,) = suite.printed("camera_odometry").splitlines()
        assert "odometry.features" in line


@pytest.mark.parametrize(
    ("arguments", "nodes"),
    [
        ({"side": "robot"}, "lidar_odometry camera_odometry trihedron natural_scene overlay"),
        ({"side": "laptop"}, "motion_calibration solver web"),
        ({"side": "laptop", "web": "false"}, "motion_calibration solver"),
        (
            {"side": "robot", "target": "none", "lidar_odometry": "/odom"},
            "camera_odometry natural_scene overlay",
        ),
        (
            {"side": "robot", "target": "checkerboard"},
            "lidar_odometry camera_odometry board overlay",
        ),
        (
            {"side": "robot", "target_file": "board.yaml"},
            "lidar_odometry camera_odometry board overlay",
        ),
    ],
)
def test_arguments_pick_the_nodes(arguments, nodes):
    assert list(commands("calibrate", **arguments)) == nodes.split()


@pytest.mark.parametrize(("distro", "prefix"), [("jazzy", "FASTRTPS"), ("kilted", "FASTDDS")])
def test_split_nodes_get_small_datagrams_unless_a_profile_is_set(monkeypatch, distro, prefix):
    def profiles(side):
        own = commands("replay", bag="bag", side=side)
        return {node: words[1] for node, words in own.items() if words[0] == "env"}

    monkeypatch.setenv("ROS_DISTRO", distro)
    for each in ("FASTRTPS", "FASTDDS"):
        monkeypatch.delenv(f"{each}_DEFAULT_PROFILES_FILE", raising=False)
    given = profiles("robot") | profiles("laptop")
    assert set(given) == set(commands("calibrate")) and not profiles("both")
    ((variable, file),) = {tuple(word.split("=")) for word in given.values()}
    assert variable == f"{prefix}_DEFAULT_PROFILES_FILE"
    assert int(ElementTree.parse(file).findtext(".//{*}property/{*}value")) + 28 <= 1500
    monkeypatch.setenv(variable, "own.xml")
    assert not profiles("robot")


def _joint(parent, child):
    stamped = TransformStamped(child_frame_id=child)
    stamped.header.frame_id = parent
    return stamped
