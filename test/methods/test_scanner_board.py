"""A 2D lidar against a camera, from a board in uncut scans."""

from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.geometry.poses import invert, pose, rotation_matrix, transform
from calib_nodes.methods.boards.diagnostics import BoardView
from calib_nodes.methods.boards.image_board import locate
from calib_nodes.methods.boards.printed_stage import PrintedStage
from calib_nodes.methods.boards.settings import BoardSettings
from calib_nodes.methods.boards.sightings import Sighting
from calib_nodes.methods.scanner import line_fit
from calib_nodes.methods.scanner.lines import find_lines
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.sensors.frames import Image, Scan, View
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import solve

from support import printed
from support.calib import Frames, assert_close, assert_honest
from support.honesty import assert_sigmas_fit
from support.jacobians import assert_jacobians, spy_on_solves
from support.printed import LENS, T_TRUE

JOB = Job("checkerboard", (8, 6), 0.09)
(TARGET,) = JOB.printed
HALF_SIZE_M = np.array([0.46, 0.37])
# Walls, and furniture as long as a board: where each begins and ends.
ROOM = np.array([[4 - 3j, 4 + 3j], [4 + 3j, -2 + 3j], [-2 + 3j, -2 - 3j], [-2 - 3j, 4 - 3j]])
CLUTTER = np.array([[3 + 1j, 2.7 + 1.8j], [2.8 - 1j, 3 - 2j], [0.5 + 2j, -0.4 + 1.8j]])


def poses(count, seed, lean=0.5):
    random = np.random.default_rng(seed)
    for _ in range(count):
        pitch, yaw, roll = np.diag(random.uniform(-1, 1, 3) * [lean, 0.5, lean])
        R = rotation_matrix(yaw) @ rotation_matrix(pitch) @ rotation_matrix(roll)
        yield pose(R, random.uniform([-0.5, -0.25, 1.3], [0.5, -0.05, 2.4]))


def scan_of(T_camera_board, T_camera_lidar, random):
    rays = np.exp(1j * np.radians(np.arange(-180, 180, 0.5) + 0.1))
    begins, ways = (lambda each: (each[:, :1], np.diff(each)))(np.vstack([ROOM, CLUTTER]))
    ranges, shares = ((begins.conj() * b).imag / (rays.conj() * ways).imag for b in (ways, rays))
    ranges = np.where((ranges > 0) & (shares >= 0) & (shares <= 1), ranges, np.inf).min(axis=0)
    rays, T = (
        np.column_stack([rays.real, rays.imag, 0 * ranges]),
        invert(T_camera_lidar) @ T_camera_board,
    )
    reach = T[:3, 3] @ T[:3, 2] / (rays @ T[:3, 2])
    on_board = np.abs(transform(invert(T), reach[:, None] * rays)[:, :2]) < HALF_SIZE_M
    ranges = np.where(on_board.all(axis=1) & (reach > 0), reach, ranges)
    return Scan(0, "lidar", rays * (ranges + random.normal(0.006, 0.004, len(rays)))[:, None])


def solved(boards, T_true=T_TRUE, seed=0, scanned=None, T_initial=None):
    """The camera's corners are projected, not drawn. The lidar saw them at `scanned`."""
    stage, random = (
        PrintedStage("camera", BoardSettings(), [TARGET]),
        np.random.default_rng(seed),
    )
    for number, (T, seen) in enumerate(zip(boards, scanned or boards, strict=True)):
        places = np.pad(TARGET.points_m, ((0, 0), (0, 1)))
        pixels = LENS.project(transform(T, places)) + random.normal(0, 0.15, (len(places), 2))
        board = locate(LENS, Sighting(TARGET, np.arange(len(places)), pixels))
        view = View(str(number), scan_of(seen, T_true, random), Image(0, "camera", LENS, None))
        stage.views[view.name] = BoardView(view, [], [board])
    return solve("camera", "lidar", [stage.result(None)], SolverSettings(), T_initial)


def codes(solution):
    return [each.code for each in solution.reasons]


def test_a_line_across_the_scans_seam_stays_whole():
    T_behind = pose(rotation_matrix([0, np.pi, 0])) @ T_TRUE
    lines = find_lines(scan_of(pose(np.eye(3), [0, -0.1, 1.5]), T_behind, np.random.default_rng(0)))
    assert sum(abs(line.length_m - 0.92) < 0.03 and line.ends[0, 0] < -1 for line in lines) == 1


def test_any_mounting_is_found_with_no_guess_and_its_sigma_fits():
    rows = []
    for seed, turn in enumerate(([0, 0, 0], [0, 0, 2.0], [np.pi, 0, 0], [0, np.pi, 0])):
        T_true = T_TRUE @ pose(rotation_matrix(turn))
        found = solved(list(poses(16, seed)), T_true, seed)
        assert_close(found.transform.T_target_source, T_true, 0.6, 0.02)
        assert ("upside_down" in codes(found)) == (seed > 1)
        rows.append((found.transform, T_true))
    assert_sigmas_fit(rows)


def test_a_scan_of_another_pose_is_left_out():
    boards = list(poses(12, 5))
    found = solved(boards, scanned=[boards[1], *boards[1:]])
    assert_honest(found.transform, T_TRUE)
    assert "1 of 12 views were left out: 0" in found.reasons[0].text


def test_upright_boards_leave_the_height_and_the_tilt_to_the_guess():
    T_true = pose([[0, -1, 0], [0, 0, -1], [1, 0, 0]], [0.08, -0.1, -0.05])
    T_guess = pose(rotation_matrix([0.02, 0.03, 0]) @ T_true[:3, :3], [0.05, -0.13, 0])
    found = solved(list(poses(8, 2, lean=0.0)), T_true, T_initial=T_guess)
    assert found.transform.undetermined == ("rx", "rz", "ty")
    assert "boards_stand_alike" in codes(found)
    assert found.transform.T_target_source[1, 3] == pytest.approx(-0.13, abs=0.002)
    assert_honest(found.transform, T_true, 3)


def test_too_few_views_and_views_that_are_paired_wrongly_give_nothing():
    boards = list(poses(10, 3))
    assert codes(solved(boards[:3])) == ["scanner_few_boards"]
    assert codes(solved(boards, scanned=boards[3:] + boards[:3])) == ["scanner_boards_disagree"]


@pytest.mark.parametrize(("scale", "verdict"), [(1.05, "good"), (1.6, "failed")])
def test_a_wrong_size_of_the_squares_is_named(scale, verdict):
    boards = list(poses(12, 3))
    found = solved([pose(T[:3, :3], T[:3, 3] / scale) for T in boards], seed=3, scanned=boards)
    (said,) = found.reasons
    assert found.verdict == verdict and said.values[0] == pytest.approx(scale, rel=0.03)


def test_with_no_printed_target_it_asks_for_one():
    view = printed.view([(TARGET, next(poses(1, 0)))])
    scan = replace(scan_of(np.eye(4), T_TRUE, np.random.default_rng(0)), name=view.name)
    found = calibrate(Frames.of_views([replace(view, scan=scan)])).calibration
    assert [each.code for each in found.diagnostics] == ["scanner_needs_print"]


def test_the_jacobians(monkeypatch):
    lines, seen = [], spy_on_solves(monkeypatch)
    split = line_fit.split_rows
    monkeypatch.setattr(line_fit, "split_rows", lambda f, rows: lines.append(f) or split(f, rows))
    solved(list(poses(8, 1)))
    ends, values = seen["EndsOnOutline"]
    assert (
        len(assert_jacobians(ends, values, 0.01))
        == len(assert_jacobians(lines[-1], values, 0.01))
        == 4
    )


def test_from_pictures_to_a_result():
    views = []
    for number, T in enumerate(poses(6, 4)):
        view = printed.view([(TARGET, T)], number)
        scan = scan_of(T, T_TRUE, np.random.default_rng(number))
        views.append(replace(view, scan=replace(scan, name=view.name)))
    outcome = calibrate(Frames.of_views(views), JOB)
    assert_honest(outcome.calibration.refined.transforms[0], T_TRUE, 4)
    assert sum(mark.used for mark in outcome.evidence.marks) == 6
