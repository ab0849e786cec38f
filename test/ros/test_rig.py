"""rig.launch.xml on a played robot, with the page open."""

from dataclasses import replace

import pytest
from lidar_camera_calib.msg import Sensors
from std_srvs.srv import Trigger

from benchmarks.launching import Suite
from benchmarks.listening import LATCHED
from benchmarks.viewing import printed_url
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.simulation.bag import header_of, write_bag
from calib_nodes.simulation.robot import simulate_robot

from support import bags
from support.browser import chromium
from support.suite import assert_ends_cleanly, ended


def test_a_whole_robot_is_watched_to_a_good_result_on_tf(listener, patient, tmp_path):
    robot, out = simulate_robot(3, cameras=("front",), flaw_size=0.5), tmp_path / "out"
    bag = write_bag(robot, tmp_path / "bag", robot.wheels())
    with (
        chromium() as browser,
        Suite(tmp_path, "rig", bag=bag, out=out, config=patient, web_port=0) as suite,
    ):
        suite.start("rig", "web")
        browser.open(browser.until(lambda: printed_url(suite.printed("web"))))
        browser.wait_for("#guidance", "Waiting for the player")
        browser.record("#guidance")
        browser.record("#verdict")
        suite.start("player")
        browser.wait_for("#sensors", "lidar_rear")
        browser.wait_for("#caption", "Live from")
        browser.until(lambda: ended(suite))
        browser.wait_for("#guidance", "Done")
        *before, last = browser.recorded("#verdict")
        assert last == "GOOD" and set(before) <= {"WAITING", "MEASURING", "SOLVING"}
        said = " ".join(browser.recorded("#guidance"))
        assert not [words for words in ("No lidar", "CameraInfo", "--") if words in said]
        browser.wait_for("#saved", str(out / "calibration.yaml"))
        browser.look("rig")
        assert ["In base_link" in text for text in browser.texts("#sensors .row")] == [True] * 3
        assert listener.call(Trigger, "/calib/save").success
        for name in (*robot.lidars, *robot.cameras):
            degrees, metres = error_deg_m(
                listener.lookup("base_link", name), robot.T_base_sensor(name)
            )
            assert degrees < 0.4 and metres < 0.03
        assert_ends_cleanly(suite)
    assert read_calibration(out).wheels["track_error"] == pytest.approx(
        robot.track_error, abs=0.006
    )


def test_an_imu_in_the_lidars_frame_and_a_2d_lidar_join_on_request(listener, tmp_path):
    sent = {"/livox/imu": bags.reading("lidar"), "/scan": bags.sweep(), "/points": bags.cloud()}
    rows = []
    for stamp_ns in range(bags.SCAN.stamp_ns, bags.SCAN.stamp_ns + 8 * 10**9, 200_000_000):
        header = header_of(replace(bags.SCAN, stamp_ns=stamp_ns))
        for topic, message in sent.items():
            stamped = replace(message, header=replace(message.header, stamp=header.stamp))
            rows.append((stamp_ns, topic, stamped))
    bag, topic = bags.write_bag(tmp_path / "bag", rows), "/calib/progress/sensors"
    listener.hear(Sensors, topic, LATCHED)

    def goals():
        latest = listener.heard[topic][-1].sensors if listener.heard[topic] else []
        return {sensor.name: [goal.name for goal in sensor.goals] for sensor in latest}

    with Suite(tmp_path, "rig", bag=bag, imu="all", scan="/scan", web="false") as suite:
        suite.start()
        assert listener.until(lambda: goals().get("livox_imu"), 60)
        assert list(goals()) == ["lidar", "laser", "livox_imu"] and "roll" in goals()["livox_imu"]
        assert listener.until(lambda: "Roll the rig" in suite.printed("rig"), 20)
        assert_ends_cleanly(suite)
