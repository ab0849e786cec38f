"""A real browser on the live page, with the real nodes behind it."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
from sensor_msgs.msg import Image, PointCloud2

from benchmarks.launching import Suite
from benchmarks.rewriting import HeldStill, write_variant
from benchmarks.viewing import printed_url
from calib_nodes.geometry.poses import error_deg_m, invert, transform
from calib_nodes.methods.motion.diagnostics import NOT_RIGID
from calib_nodes.recordings.bag import Bag
from calib_nodes.results.banner import GREEN_BGR
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.simulation.bag import header_of

from support.browser import PHONE, ask, chromium
from support.calib import saved
from support.robots import A_LITTLE, A_QUARTER_TURN, stops_alone, urdf
from support.suite import assert_ends_cleanly, ended


def opened(browser, suite):
    url = browser.until(lambda: printed_url(suite.printed("web")))
    browser.open(url)
    return url


def test_a_drive_is_watched_to_its_end_and_steered_from_the_page(
    listener, patient, drive, tmp_path
):
    T_true, out = drive.rig.T_camera_lidar(), tmp_path / "out"
    bag = write_variant(
        drive, tmp_path / "bag", encoding="jpeg", joints=urdf(T_true, A_QUARTER_TURN)
    )
    # Still loopback, but an address that needs the token.
    arguments = {
        "bag": bag,
        "out": out,
        "config": patient,
        "web_host": "127.0.0.2",
        "web_port": 0,
    }
    with chromium() as browser, Suite(tmp_path, "replay", **arguments) as suite:
        suite.commands["solver"] += ["-p", "robot_name:=<i>rover"]
        suite.start(*suite.commands.keys() - {"player"})
        url = opened(browser, suite)
        browser.wait_for("#goals", "0 / 10")
        browser.wait_for("#saved", f"It will be saved in {out}")
        browser.resize(PHONE)
        for part in ("#verdict", "#guidance", "#pending"):
            browser.record(part)
        suite.start("player")
        assert listener.until(lambda: listener.told("Done"), 600)
        results, file = (
            len(listener.heard["/calib/result"]),
            (out / "calibration.yaml").read_bytes(),
        )
        browser.wait_for("#guidance", "Done")
        assert ended(suite) and len(browser.texts("#stops .row")) == 3
        _assert_no_frame_was_dropped(listener, bag)
        # The verdict came once, and last. Until then there was one short instruction at a time.
        *before, last = browser.recorded("#verdict")
        assert last == "GOOD" and set(before) <= {"WAITING", "MEASURING", "SOLVING"}
        # A fault is no instruction. Whether one shows for a moment hangs on when each solve began.
        steps = set(browser.recorded("#guidance")) - {NOT_RIGID.text}
        assert "Turn more." in steps and max(map(len, steps)) < 70
        assert "Adjusting the drive" in " ".join(browser.recorded("#pending"))
        assert browser.is_in_sight("#saved") and not browser.texts("#pending")
        browser.wait_for("#saved", str(out / "calibration.yaml"))
        browser.wait_for("#notes", "correct the joint from base_link to camera")
        browser.wait_for("#goals", "3 / 3")
        assert browser.texts("#verdict") == ["GOOD"] and len(browser.texts("#sigmas .met")) == 6
        before, after = suite.printed("solver").split("Done", 1)
        assert "<joint" not in before and "<joint" in after
        assert not [node for node in suite.processes if "publishes" in suite.printed(node)]

        browser.tap("#stops .show", number=1)
        browser.wait_for_picture("#picture", "api/stop")
        browser.look("done")
        browser.tap("#live")
        browser.wait_for("#caption", "Not live")
        browser.block("*/api/stop*")
        browser.tap("#stops .show", number=2)
        browser.wait_for("#caption", "Loading stop 3")
        browser.block()
        browser.wait_for_picture("#picture", "api/stop")
        listener.until(lambda: False, 1.0)
        assert len(listener.heard["/calib/result"]) == results
        assert (out / "calibration.yaml").read_bytes() == file
        browser.resize(PHONE)
        corner = transform(
            invert(drive.T_world_camera(drive.drive.seconds)), drive.scene.targets[0].corner
        )
        lens = drive.rig.intrinsics
        shares = (lens.project(corner) + 0.5) / [lens.width, lens.height]
        browser.tap("#picture", shares * browser.size_of("#picture"))
        browser.wait_for("#toast", "Tap 1 is on a matched corner")
        browser.tap("#picture", (20, 20))
        browser.wait_for("#toast", "Tap 2 is on no matched corner")
        assert (browser.texts(".tap.hit"), browser.texts(".tap.miss")) == (["1"], ["2"])
        browser.look("tapped")

        for refused in ({"token": False}, {"Origin": "http://elsewhere.invalid"}):
            assert ask(url, "/api/reset", {}, **refused)[0] == 403
            assert ask(url, "/api/drop", {"stop": "stop 2"}, **refused)[0] == 403
        browser.record("#toast")
        browser.tap("#stops .drop")
        browser.tap("#save")
        browser.until(lambda: "calibration.yaml" in " ".join(browser.recorded("#toast")))
        *_, first, second = browser.recorded("#toast")
        assert first == "Dropped stop 1." and "calibration.yaml" in second
        browser.wait_for("#goals", "2 / 3")
        browser.wait_for("#verdict", "GOOD")
        assert not list(out.glob("overlay*stop_1*")) and list(out.glob("overlay*stop_2*"))
        degrees, metres = error_deg_m(read_calibration(out).transforms[0].T_target_source, T_true)
        assert read_calibration(out).verdict == "good" and degrees < 0.15 and metres < 0.01

        browser.tap("#stops .restore")
        browser.wait_for("#goals", "3 / 3")
        browser.wait_for("#verdict", "GOOD")
        assert list(out.glob("overlay*stop_1*")) and saved(out)["name"] == "<i>rover"

        assert browser.confirm("#reset").startswith("Save")
        browser.wait_for("#guidance", "Nothing new was measured")
        assert browser.texts("#verdict") == ["WAITING"] and saved(out)["verdict"] == "good"
        assert f"The last result is {out / 'calibration.yaml'}" in browser.texts("#saved")[0]
        assert "earlier" in browser.texts("#saved")[0].replace(str(out), "")
        browser.look("reset")
        assert not browser.texts("#stops .row") and browser.errors() == []
        browser.open("about:blank")
        assert listener.until(lambda: not listener.node.count_subscribers("/calib/overlay/preview"))
        takers = partial(listener.node.get_subscriptions_info_by_topic, "/lidar/points")
        assert listener.until(lambda: "overlay" not in [each.node_name for each in takers()])
        assert_ends_cleanly(suite)


def test_with_no_drive_it_shows_both_sensors_and_then_finishes_from_the_urdf(
    listener, patient, drive, tmp_path, monkeypatch
):
    # A frame's name is the user's text.
    name, T_true = "<b>eye&amp;", drive.rig.T_camera_lidar()
    monkeypatch.setattr(
        "benchmarks.rewriting.header_of",
        lambda frame: header_of(replace(frame, frame=frame.frame.replace("camera", name))),
    )
    bag = write_variant(HeldStill(drive.views()), tmp_path / "bag", encoding="jpeg")
    listener.hear(PointCloud2, "/calib/overlay/scan", 1)
    listener.hear(Image, "/calib/overlay/image", 1)
    arguments = {"bag": bag, "loop": "true", "out": tmp_path / "out", "web_port": 0}
    with chromium() as browser, Suite(tmp_path, "replay", config=patient, **arguments) as suite:
        suite.start("overlay", "solver", "web", "player")
        url = opened(browser, suite)
        assert url.startswith("http://127.0.0.1:") and "token" not in url
        browser.wait_for_picture("#picture")
        browser.wait_for_picture("#plan")
        browser.wait_for("#caption", f"Live from {name}")
        browser.look("start")
        assert listener.until(lambda: listener.heard["/calib/overlay/scan"])

        listener.publish_static(
            [replace(j, child=j.child.replace("camera", name)) for j in urdf(T_true, A_LITTLE)]
        )
        suite.commands["trihedron"] += ["-p", "trihedron.max_views:=3"]
        suite.start("trihedron")
        assert listener.until(lambda: listener.told("That is enough"))
        # The bag goes round, and would bring new stops for ever.
        suite.kill("player")
        browser.wait_for("#guidance", "Done")
        suite.kill("trihedron")
        del suite.processes["trihedron"]
        suite.start("player")
        browser.wait_for("#notes", '<child link="&lt;b&gt;eye&amp;amp;"/>')
        browser.wait_for("#caption", "Matched edges")
        assert not browser.texts("#plan") and browser.errors() == []
        assert json.loads(ask(url, "/api/state")[1])["verdict"] == "good"
        pictures = listener.heard["/calib/overlay/image"]
        assert listener.until(lambda: pictures and tuple(pictures[-1].data[:3]) == GREEN_BGR)
        assert listener.until(lambda: _has_matched_edges(pictures[-1]))
        assert_ends_cleanly(suite)
    degrees, metres = error_deg_m(
        read_calibration(tmp_path / "out").transforms[0].T_target_source, T_true
    )
    assert degrees < 0.2 and metres < 0.015


def test_a_good_file_goes_with_the_last_stop_and_comes_back_with_it(
    listener, patient, drive, tmp_path
):
    T_true, out = drive.rig.T_camera_lidar(), tmp_path / "out"
    one_stop = replace(drive, drive=replace(drive.drive, stops_s=drive.drive.stops_s[:1]))
    bag = write_variant(stops_alone(one_stop), tmp_path / "bag", joints=urdf(T_true, A_LITTLE))
    arguments = {"bag": bag, "out": out, "config": patient, "web_port": 0}
    with chromium() as browser, Suite(tmp_path, "replay", **arguments) as suite:
        suite.start("trihedron", "solver", "web", "player")
        opened(browser, suite)
        browser.wait_for("#guidance", "Done")
        browser.tap("#stops .drop")
        browser.wait_for("#verdict", "FAILED")
        assert saved(out)["verdict"] == "failed" and "good " not in browser.texts("#saved")[0]
        assert browser.texts("#lacking") and "--" not in browser.texts("body")[0]
        browser.look("failed")
        browser.tap("#stops .restore")
        browser.wait_for("#verdict", "GOOD")
        assert saved(out)["verdict"] == "good" and not (out / "unfinished").exists()
        assert_ends_cleanly(suite)


def _assert_no_frame_was_dropped(listener, bag):
    played = {name: topic.count for name, topic in Bag(bag).topics.items()}
    for node in ("lidar_odometry", "camera_odometry", "trihedron", "natural_scene"):
        streams = [s for s in listener.statuses[node].inputs if s.name in ("points", "image")]
        assert streams and [(s.received, s.dropped) for s in streams] == [
            (played[s.topic], 0) for s in streams
        ]


def _has_matched_edges(picture):
    blue, green, red = np.reshape(picture.data, (-1, 3)).T
    return np.count_nonzero((blue > 200) & (green < 80) & (red > 200)) > 200
