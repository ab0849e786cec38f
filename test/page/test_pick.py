"""`calib pick` in a real browser."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from benchmarks import datasets
from benchmarks.rewriting import write_variant
from benchmarks.viewing import printed_url
from calib_nodes.geometry.poses import error_deg_m, lengths, transform
from calib_nodes.recordings.clicks import read_clicks
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.simulation.recording import simulate

from support.browser import chromium
from support.calib import assert_close, saved
from support.robots import A_LITTLE, stops_alone, urdf
from support.shared import needs_shared

# Where a hand might pick, in shares of the image's width and height.
SPREAD = [(0.1, 0.35), (0.85, 0.4), (0.2, 0.8), (0.8, 0.85), (0.5, 0.5), (0.35, 0.4), (0.65, 0.65)]


@contextmanager
def picking(recording, out):
    command = [sys.executable, "-m", "calib_nodes", "pick", recording, "--out", out, "--port", "0"]
    # A shell's background job inherits SIGINT as ignored.
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with chromium() as browser, subprocess.Popen(command, preexec_fn=restore, **pipes) as process:
        try:
            browser.open(printed_url(process.stdout.readline()))
            browser.until(lambda: browser.run("return imageView.image && cloudView.points.length"))
            yield browser
            assert browser.errors() == []
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1] == ""
            verdict = saved(out)["verdict"]
            assert process.returncode == {"good": 0, "partial": 3}[verdict]
        finally:
            process.kill()


def pick(browser, pixel, point, random):
    """Each tap is a screen's pixel or so out, with neither view zoomed in."""
    count = len(browser.texts("#pairs .row"))
    for name, place in (("image", pixel), ("cloud", point)):
        spot = browser.run(f"return {name}View.locate(arguments[0])", list(map(float, place)))
        browser.tap(f"#{name}", np.add(spot, random.normal(0, 1.0, 2)))
    browser.until(lambda: len(browser.texts("#pairs .row")) > count)


@needs_shared
def test_street_from_no_guess_with_one_wrong_pair(tmp_path):
    street, random = datasets.real("street"), np.random.default_rng(0)
    T_true = read_calibration(street / "reference.yaml").transforms[0].T_target_source
    view = next(still_views(open_recording(street)))
    lens, points = view.image.intrinsics, view.scan.points
    pixels, seen = lens.project_visible(transform(T_true, points))
    wanted = np.array(SPREAD) * [lens.width, lens.height]
    chosen = [np.flatnonzero(seen)[lengths(pixels[seen] - each).argmin()] for each in wanted]
    with picking(street, tmp_path) as browser:
        for number, k in enumerate(chosen):
            pick(browser, pixels[k] + np.array([180, -60]) * (number == 2), points[k], random)
        browser.wait_for("#guidance", "pair 3 fits none of the others")
        browser.look("pick-street")
        browser.tap("#refine")
        browser.wait_for("#guidance", "and saved")
    (row,) = saved(tmp_path)["transforms"]
    print("From the reference:", error_deg_m(np.array(row["T_target_source"]), T_true))
    assert list(row["stages"]) == ["clicks", "natural"]
    assert_close(row["T_target_source"], T_true, 0.7, 0.2)
    assert [len(click.points) for click in read_clicks(tmp_path / "clicks.yaml")] == [len(SPREAD)]


def test_a_bags_stops_are_nudged_from_its_tf_and_refined(tmp_path):
    recording = simulate(1)
    T_true = recording.rig.T_camera_lidar()
    bag = write_variant(stops_alone(recording), tmp_path / "bag", joints=urdf(T_true, A_LITTLE))
    with picking(bag, tmp_path) as browser:
        assert browser.run("return state.views") == ["stop 1", "stop 2", "stop 3"]
        browser.tap("#image")
        browser.wait_for("#guidance", "same point in the cloud")
        browser.tap("#cloud", browser.run("return cloudView.locate([2.5, 0, -0.2])"))
        browser.wait_for("#pairs", "stop 1")
        assert len(read_clicks(tmp_path / "clicks.yaml")) == 1
        browser.tap("#pairs button")
        browser.wait_for("#file", "None yet")
        for _ in range(4):
            browser.tap(".slider button")
        browser.until(lambda: browser.run("return state.step[0]") == pytest.approx(-0.2))
        browser.tap("#refine")
        browser.wait_for("#guidance", "The result is good, and saved")
        browser.look("pick")
    nudged = read_calibration(tmp_path / "nudged.yaml").transforms[0].T_target_source
    assert error_deg_m(nudged, T_true)[0] == pytest.approx(np.linalg.norm([1.8, 2, 1]), abs=0.01)
    assert_close(saved(tmp_path)["transforms"][0]["T_target_source"], T_true, 0.15, 0.01)
