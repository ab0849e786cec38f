"""The summary and the report lead with what to use, and their advice fits."""

import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose, rotation_matrix
from calib_nodes.methods.boxes.diagnostics import NO_MATCH
from calib_nodes.methods.motion.diagnostics import LEVEL
from calib_nodes.methods.scene.drive_diagnostics import STABILISED
from calib_nodes.results.joints import attachments, launch_line
from calib_nodes.results.report import report_html
from calib_nodes.results.summary import summary
from calib_nodes.rig.estimate import AXES, Estimate
from calib_nodes.solver.calibration import Calibration, Outcome, ProjectionMap, Transform
from calib_nodes.solver.next_step import next_step
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import Solution, shortfall

LENS = Intrinsics(640, 480, np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]]))
T = pose(R_OPTICAL_FORWARD, [0, -0.15, -0.16])
GIVEN = Transform(
    "camera", "lidar", T, 0.02, (0.35,) * 3, (0.005,) * 3, intrinsics=LENS, sigma_px=0.9
)
REFINED = replace(
    GIVEN,
    T_target_source=pose(R_OPTICAL_FORWARD, [0, -0.15, -0.17]),
    sigma_intrinsics=dict.fromkeys(("fx", "fy", "cx", "cy"), 0.1),
)
KEYS = re.compile(r"\b[rt][xyz]\b")


def result(verdict="good", **refined):
    better = Calibration("good", (), (replace(REFINED, **refined),))
    return Calibration(verdict, (), (GIVEN,), refined=better, folder=Path("/my robot"))


def both(calibration):
    """The summary, and the report's text."""
    body = report_html(Outcome(calibration)).partition("<body>")[2]
    return summary(calibration), html.unescape(re.sub("<[^>]*>", "\n", body))


def line_of(calibration):
    return launch_line(attachments(calibration)[0].published)


def test_a_lens_that_pays_comes_first_with_its_own_accuracy_and_its_own_line():
    calibration = result(sigma_deg=(0.049,) * 3)
    in_order = [
        "Use refined.yaml",
        "If you only project points, keep your lens",
        "Accuracy (1σ): 0.085°",
        "file:///my robot/camera_info_camera.yaml",
        line_of(calibration.refined),
        "calib apply '/my robot' --urdf FILE --use refined",
        "If you keep the given intrinsics, use calibration.yaml, which is good: 0.61°",
        line_of(calibration),
        "camera from lidar",
    ]
    for text in both(calibration):
        places = [text.index(words) for words in in_order]
        assert places == sorted(places)
    text = summary(result(sigma_px=0.3))
    assert "Use refined.yaml" in text and "keep your lens" not in text


def test_a_lens_that_gains_nothing_is_not_asked_for_unless_the_verdict_needs_it():
    for text in both(result(sigma_px=0.8)):
        assert "Use calibration.yaml" in text and "no need to install" in text
        assert "camera_info" not in text and line_of(result().refined) not in text
    for text in both(result("partial", sigma_px=0.8)):
        assert "Use refined.yaml" in text and "camera_info_url" in text


def test_the_robot_and_the_recording_are_named_as_text():
    calibration = result().identified("<b>7", "2026-03-04T10:11:12Z", "0123456789abcdef")
    for text in both(calibration):
        assert all(part in text[:250] for part in ("<b>7", "2026-03-04T10:11:12Z", "0123456789ab"))
    assert "<title>&lt;b&gt;7" in report_html(Outcome(calibration))


@pytest.mark.parametrize(
    ("range_m", "inputs", "advised"),
    [(4.0, {}, True), (21.0, {}, False), (21.0, {"target": "trihedron"}, True)],
)
def test_boxes_are_advised_in_a_room_and_not_on_a_street(range_m, inputs, advised):
    row = replace(GIVEN, sigma_m=(0.01, None, None), undetermined=("ty", "tz"))
    seen = replace(row, projection=ProjectionMap(range_m, np.ones((2, 2))))
    reasons = (
        shortfall(replace(row, all_sigmas=(0, 0, 0, 0, 0.08, 1)), SolverSettings(), True),
        NO_MATCH,
    )
    calibration = replace(
        Calibration.of("partial", reasons, [row]),
        refined=Calibration.of("partial", reasons, [seen]),
        boxes_unused="No box was used.",
        inputs=inputs,
    )
    for text in both(calibration):
        assert ("box" in text) == advised
        assert "Not determined: the height (σ is 80 mm) and the forward offset (not" in text
        assert text.count("Not determined") == 1 and "Use " not in text
    assert not KEYS.search(summary(calibration))


def test_a_rigs_camera_is_described_in_the_bases_axes():
    T_base_camera = pose(rotation_matrix([0, np.radians(10), 0]) @ R_OPTICAL_FORWARD.T)
    row = Transform("base_link", "eye", T_base_camera, None, (None, 0.1, 0.1), (0.01,) * 3)
    row = replace(row, undetermined=("rx",), intrinsics=LENS, measured_against="lidar")
    text = summary(Calibration("partial", (), (row,))).replace("-0.000", "0.000")
    assert "Not determined: roll, in the axes of base_link" in text
    assert "roll 0.000°, pitch 10.000° and yaw 0.000°" in text
    assert "roll undetermined, pitch 0.1°" in text


def solution(axis, stages, **more):
    sigmas = np.full(7, 1e-4) + 0.02 * np.eye(7)[AXES.index(axis)]
    row = replace(GIVEN, stages=dict.fromkeys(stages, T))
    found = Solution("camera", "lidar", "good", (), row, Estimate(T, 0.0, np.diag(sigmas**2)))
    return replace(found, **more)


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize(
    "stages",
    ["motion", "natural", "motion natural", "trihedron", "board", "wheels floor", "spin"],
)
def test_the_weakest_axis_has_a_name_and_an_action(axis, stages):
    named, action = next_step([solution(axis, stages.split(), advice=(LEVEL,))]).split(". ", 1)
    assert not KEYS.search(named)
    assert action.split()[0] in ("Drive", "Add", "Stop", "Put", "Show", "Record")
    assert ("box" in action) == (stages == "trihedron")


def test_axes_are_named_by_their_frame_and_a_fault_is_not_met_with_more_data():
    assert "the height." in next_step([solution("ty", ["motion"])])
    of_base = solution("ty", ["wheels"], target="base_link")
    assert "the sideways offset of lidar, in the axes of base_link" in next_step(
        [of_base], False, "lidar"
    )
    assert not next_step([solution("ty", ["motion"], reasons=(STABILISED,))])
