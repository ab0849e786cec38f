"""What the suite says and keeps when something is wrong."""

import sys

import numpy as np
from lidar_camera_calib.msg import Progress
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import CameraInfo, PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from benchmarks.launching import Suite, commands
from benchmarks.listening import LATCHED
from benchmarks.rewriting import write_variant
from calib_nodes.results.calibration_file import calibration_text, read_calibration
from calib_nodes.solver.calibration import Calibration, Transform

from support.robots import A_LITTLE, stops_alone, urdf
from support.suite import assert_ends_cleanly, ended

# Starts a node with one of its methods replaced.
PATCHED = """
import sys, time
from calib_nodes.nodes.support.process import main
{}
raise SystemExit(main({!r}))
"""


def patch(suite, node, code):
    suite.commands[node][:1] = [sys.executable, "-c", PATCHED.format(code, node)]


def diagnosed(listener, node):
    reports = (s for array in listener.heard["/diagnostics"][-40:] for s in array.status)
    return [s.message for s in reports if s.name == f"calib: {node}" and s.level != s.OK]


def test_a_node_that_cannot_start_ends_the_launch(listener, tmp_path):
    with Suite(tmp_path, "calibrate", out=tmp_path / "out", intrinsics="lost.yaml") as suite:
        suite.start("solver", "lidar_odometry")
        assert listener.until(lambda: len(listener.statuses) == 2)
        suite.start("camera_odometry")
        codes = {node: process.wait(120) for node, process in suite.processes.items()}
        assert codes == {"solver": 0, "lidar_odometry": 0, "camera_odometry": 2}
        (line,) = suite.printed("camera_odometry").splitlines()
        assert "lost.yaml" in line


def test_ctrl_c_during_a_service_call_answers_it_and_ends(listener, tmp_path):
    with Suite(tmp_path, "calibrate", out=tmp_path / "out") as suite:
        slow = "SolverNode._save = lambda *_, **__: print('saving', flush=True) or time.sleep(2)"
        patch(suite, "solver", f"from calib_nodes.nodes.solver import SolverNode\n{slow}")
        suite.commands["solver"] += ["-p", "live.save_period_s:=9999.0"]
        suite.start("solver")
        for name, value in (
            ("out", "elsewhere"),
            ("live.overlay_hz", 2.0),
            ("odometry.features", 9),
        ):
            wanted = [Parameter(name, value=value).to_parameter_msg()]
            reply = listener.call(SetParameters, "/calib/solver/set_parameters", parameters=wanted)
            assert "read-only" in reply.results[0].reason
        reply = listener.ask(Trigger, "/calib/save")
        assert listener.until(lambda: "saving" in suite.printed("solver"))
        assert_ends_cleanly(suite)
        assert listener.until(reply.done) and "No transform" in reply.result().message


def test_a_starved_node_blames_the_computer_and_not_the_light(listener, bag, tmp_path):
    with Suite(tmp_path, "replay", bag=bag, loop="true", out=tmp_path / "out") as suite:
        slow = "CameraOdometry.add = lambda *_: time.sleep(0.4) or []"
        module = "calib_nodes.odometry.camera"
        patch(suite, "camera_odometry", f"from {module} import CameraOdometry\n{slow}")
        suite.start("camera_odometry", "solver", "player")
        assert listener.until(lambda: listener.told("cannot keep up, and camera_odometry drops"))
        assert listener.until(
            lambda: "% of its frames" in "".join(diagnosed(listener, "camera_odometry"))
        )
        assert not listener.told("dark")


def test_publishing_warns_of_a_partial_file_and_of_a_frame_that_is_lacking(listener, tmp_path):
    row = Transform("eye", "velodyne", np.eye(4), undetermined=("ty",))
    (tmp_path / "saved.yaml").write_text(calibration_text(Calibration("partial", (), (row,))))
    for kind, frame in ((CameraInfo, "eye"), (PointCloud2, "os_sensor")):
        publisher = listener.node.create_publisher(kind, f"/{frame}/data", 1)
        message = kind(header=Header(frame_id=frame))
        listener.node.create_timer(0.2, lambda p=publisher, m=message: p.publish(m))
    lacking = "no frame velodyne, on TF or from a sensor"
    with Suite(tmp_path, "publish", calibration=tmp_path / "saved.yaml") as suite:
        suite.start()
        assert listener.until(lambda: "It has eye, os_sensor" in suite.printed("publisher"))
        last = suite.printed("publisher").splitlines()[-1]
        assert "ERROR" in last and "partial (ty never measured)" in last and lacking in last
        assert listener.until(lambda: lacking in "".join(diagnosed(listener, "publisher")))
        assert listener.lookup("eye", "velodyne") is not None
        assert_ends_cleanly(suite)


def test_the_monitor_judges_the_robots_own_tf(listener, patient, drive, tmp_path):
    joints = urdf(drive.rig.T_camera_lidar(), np.radians([1.0, 0, 0, 0, 0, 0]))
    bag = write_variant(drive, tmp_path / "bag", encoding="jpeg", joints=joints)
    listener.hear(Progress, "/calib/progress", LATCHED)
    with Suite(tmp_path, "check", config=patient, rviz="false") as suite:
        suite.commands["player"] = commands("replay", bag=bag, loop="true")["player"]
        suite.start("publisher", "monitor", "player")
        progress = listener.heard["/calib/progress"]
        assert listener.until(lambda: progress and progress[-1].verdict == "off")
        assert "in rx" in progress[-1].guidance and "own static TF" in progress[-1].notes[0]
        assert {joint.parent for joint in listener.joints} == {"base_link"}
        assert_ends_cleanly(suite)


def test_a_run_that_is_given_up_offers_no_joint_and_keeps_the_good_file(
    listener, patient, drive, tmp_path
):
    T, out = drive.rig.T_camera_lidar(), tmp_path / "out"
    out.mkdir()
    good = calibration_text(Calibration("good", (), (Transform("camera", "lidar", T),)))
    (out / "calibration.yaml").write_text(good)
    bag = write_variant(stops_alone(drive), tmp_path / "bag", joints=urdf(T, A_LITTLE))
    with Suite(tmp_path, "replay", bag=bag, out=out, config=patient) as suite:
        # No data reaches this limit, so the run stays partial.
        suite.commands["solver"] += ["-p", "solver.limit_m:=0.0001"]
        suite.start("trihedron", "solver", "player")
        assert listener.until(lambda: ended(suite) and listener.verdict == "partial")
        assert_ends_cleanly(suite)
        printed = suite.printed("solver")
    assert "leave the TF as it is" in printed and "<joint" not in printed
    assert (out / "calibration.yaml").read_text() == good
    assert read_calibration(out / "unfinished").verdict == "partial"
