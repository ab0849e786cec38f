"""`calib pick` in a real browser."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import datasets
from benchmarks.rewriting import write_variant
from benchmarks.viewing import printed_url
from calib_nodes.geometry.poses import error_deg_m, lengths, pose, rotation_matrix, transform
from calib_nodes.recordings.clicks import read_clicks
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.simulation.recording import simulate

from support.browser import LAPTOP, PHONE, ask, chromium
from support.calib import assert_close, saved, write_pairs
from support.robots import A_LITTLE, stops_alone, urdf
from support.shared import needs_shared

# Where a hand might pick, in shares of the image's width and height.
SPREAD = [(0.1, 0.35), (0.85, 0.4), (0.2, 0.8), (0.8, 0.85), (0.5, 0.5), (0.35, 0.4), (0.65, 0.65)]
CELLS_THAT_BREAK = """return [...document.querySelectorAll("td")].filter(cell => {
    const text = document.createRange();
    text.selectNodeContents(cell);
    return /^[\\d.]+ ?(°|mm)?$/.test(cell.innerText) && text.getClientRects().length > 1;
}).map(cell => cell.innerText)"""
FIRST_TABLE_FITS = (
    "const e = document.querySelector('.table'); return e.scrollWidth <= e.clientWidth"
)
LIT_PIXELS = """return cloud.getContext("2d").getImageData(0, 0, cloud.width, cloud.height)
    .data.filter((value, k) => k % 4 == 3 && value).length"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@contextmanager
def picking(browser, recording, out):
    command = [sys.executable, "-m", "calib_nodes", "pick", recording, "--out", out, "--port", "0"]
    # A shell's background job inherits SIGINT as ignored.
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, preexec_fn=restore, **pipes) as process:
        try:
            browser.resize(LAPTOP)
            browser.open(url := printed_url(process.stdout.readline()))
            browser.until(lambda: browser.run("return imageView.image && cloudView.points.length"))
            yield url
            assert browser.errors() == []
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1] == ""
            verdict = saved(out)["verdict"] if (out / "calibration.yaml").exists() else "failed"
            assert process.returncode == {"good": 0, "partial": 3, "failed": 4}[verdict]
            browser.wait_for("#verdict", "NOT CONNECTED")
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
def test_street_from_no_guess_with_one_wrong_pair(browser, tmp_path):
    street, random = datasets.real("street"), np.random.default_rng(0)
    T_true = read_calibration(street / "reference.yaml").transforms[0].T_target_source
    view = next(still_views(open_recording(street)))
    lens, points = view.image.intrinsics, view.scan.points
    pixels, seen = lens.project_visible(transform(T_true, points))
    wanted = np.array(SPREAD) * [lens.width, lens.height]
    chosen = [np.flatnonzero(seen)[lengths(pixels[seen] - each).argmin()] for each in wanted]
    with picking(browser, street, tmp_path):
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


def test_a_bags_stops_are_nudged_from_its_tf_and_refined(browser, tmp_path):
    recording = simulate(1)
    T_true = recording.rig.T_camera_lidar()
    bag = write_variant(stops_alone(recording), tmp_path / "bag", joints=urdf(T_true, A_LITTLE))
    with picking(browser, bag, tmp_path):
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
        first = (tmp_path / "calibration.yaml").read_bytes()

        # From so far off, nothing is found.
        browser.run("sliders.forEach(s => s.input.value = s.input.max); return nudge()")
        browser.wait_for("#verdict", "NOT REFINED")
        far = browser.run("return state.step")
        browser.run("return change('nudge', {step: [0, 90, 0, 0, 0, 0]})")
        browser.tap("#refine")
        browser.wait_for("#guidance", "is no better than the saved one (good")
        assert (tmp_path / "calibration.yaml").read_bytes() == first
        browser.run("return change('nudge', {step: arguments[0]})", far)
    with picking(browser, bag, tmp_path):
        assert browser.run("return [state.start, state.step]") == ["result", pytest.approx(far)]
        browser.run("return change('nudge', {step: [0, 0, 0, 0, 0, 0]})")
        browser.wait_for("#verdict", "GOOD")
        browser.tap("#refine")
        browser.wait_for("#verdict", "WORKING")
        browser.wait_for("#verdict", "GOOD")
        browser.open(browser.run("return report.href"))
        assert browser.texts("h1") == ["Verdict: good"]
        assert browser.run("return getComputedStyle(document.body).maxWidth") == "1100px"
        browser.look("report")
        browser.resize(PHONE)
        browser.run("scrollTo(0, 0)")
        assert browser.is_in_sight("#using-it")
        assert browser.run(CELLS_THAT_BREAK) == [] and browser.run(FIRST_TABLE_FITS)
        browser.driver.back()
    assert error_deg_m(nudged, T_true)[0] == pytest.approx(np.linalg.norm([1.8, 2, 1]), abs=0.01)
    assert_close(saved(tmp_path)["transforms"][0]["T_target_source"], T_true, 0.15, 0.01)


def test_no_click_loses_work_or_goes_unanswered(browser, tmp_path):
    recording, out = simulate(1, "stops"), tmp_path / "out"
    view, T_true = recording.views()[0], recording.rig.T_camera_lidar()
    # A lidar that sees only what is ahead, and whose y points that way.
    T_turned = pose(rotation_matrix([0, 0, np.pi / 2]))
    pixels, seen = view.image.intrinsics.project_visible(transform(T_true, view.scan.points))
    scan = view.scan.select(np.flatnonzero(seen))
    points, pixels = transform(T_turned, scan.points), pixels[seen]
    folder = write_pairs(
        tmp_path / "pairs", [replace(view, name="00", scan=replace(scan, points=points))]
    )
    chosen = [lengths(pixels - pixels.max(axis=0) * each).argmin() for each in SPREAD[:4]]
    with picking(browser, folder, out) as url:
        browser.until(lambda: browser.run(LIT_PIXELS) > 5000)
        assert browser.is_in_sight("#refine")
        browser.tap("#cloud", (5, 5))
        browser.wait_for("#toast", "no point there")
        browser.tap("#image")
        browser.wait_for("#guidance", "same point in the cloud")
        browser.press("Escape")
        browser.wait_for("#guidance", "0 of 4 pairs")

        browser.tap(".slider button")
        browser.until(lambda: browser.run("return state.step[0]"))
        for k in chosen:
            pick(browser, pixels[k], points[k], np.random.default_rng(k))
        browser.wait_for("#guidance", "Your nudge is kept with the first guess")
        names = browser.run("return state.pairs.map(pair => pair.id)")
        browser.tap("#pairs .remove", times=2)
        browser.wait_for("#pairs .removed", "Undo")
        # As from a second tab, which still shows the pair.
        assert ask(url, "/api/remove", {"pair": names[0]})[0] == 200
        assert len(read_clicks(out / "clicks.yaml")[0].points) == 3
        assert browser.run("return [state.start, state.step[0]]") == ["guess", pytest.approx(-0.05)]
        browser.tap("#pairs .restore")
        browser.until(lambda: browser.run("return state.start") == "pairs")
        assert len(read_clicks(out / "clicks.yaml")[0].points) == 4

        browser.until(lambda: browser.run("return overlayView.image?.width"))
        browser.tap("#overlay")
        browser.wheel("#overlay", -100)
        browser.until(lambda: browser.run("return overlayView.magnified") > 1)
        browser.run("scrollTo(0, 0)")
        browser.wheel("#image", 100)
        browser.until(lambda: browser.run("return scrollY") > 0)
