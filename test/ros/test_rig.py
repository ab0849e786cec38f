"""rig.launch.xml on a played robot, with the page open."""

import pytest
from std_srvs.srv import Trigger

from benchmarks.launching import Suite
from benchmarks.viewing import printed_url
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.simulation.bag import write_bag
from calib_nodes.simulation.robot import simulate_robot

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
