"""Lenses from nothing, on points whose true lens is known."""

import numpy as np
import pytest

from calib_nodes.diagnostic import has
from calib_nodes.estimation.factors import dense, numeric_jacobian
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Prior
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import (
    R_OPTICAL_FORWARD,
    difference,
    invert,
    kabsch,
    pose,
    rotation_matrix,
    rotation_vector,
    transform,
)
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.lens.boards import fit_boards
from calib_nodes.methods.lens.cameras import solve_together
from calib_nodes.methods.lens.fit import SIGMA_PX, choose_model
from calib_nodes.methods.lens.forms import NUMBERS
from calib_nodes.methods.lens.found import UNSUPPORTED, WEAK, FoundLens
from calib_nodes.methods.lens.stretches import Stretch
from calib_nodes.methods.lens.tracks import fit_tracks, for_tracks
from calib_nodes.rig.keys import POSE

from support.honesty import rms_bounds
from support.lenses import LENSES, POINTS_M, SIZE, board_poses, miss_px, seen


def found_from(views, model=None):
    choice = choose_model(fit_boards(views, SIZE), model)
    solution = choice.fit.resampled
    numbers, covariance = solution.values[NUMBERS], solution.covariance(NUMBERS)
    return FoundLens.of("camera", choice, numbers, covariance, len(views), None)


def views_of(name, seed=0, points_m=POINTS_M, **how):
    random = np.random.default_rng(seed)
    return seen(LENSES[name], board_poses(LENSES[name], random, **how), random, points_m)


@pytest.mark.parametrize("name", LENSES)
def test_a_board_shows_any_lens_and_its_model(name):
    found, true = found_from(views_of(name, count=24, reach=(0.03, 0.97))), LENSES[name]
    assert found.lens.model == true.model
    assert found.lens.focal_px == pytest.approx(true.focal_px, rel=0.005)
    # The map says how far the lens may miss.
    stated_px = np.sqrt(np.mean(found.support.sigmas_px**2))
    assert miss_px(found.lens, true, found.support.pixels) < min(
        3 * stated_px, 0.002 * true.focal_px
    )
    # Two axes of noise, and a little for the lens.
    assert found.left_out_px[found.chosen] == pytest.approx(0.15 * 2**0.5, rel=0.1)


def test_sigma_fits_the_errors_on_sheared_and_bowed_prints():
    scores, true = [], LENSES["ordinary"]
    for seed in range(8):
        shear, bow = np.random.default_rng([seed, 1]).normal(0, [0.001, 0.01])
        x, y, _ = POINTS_M.T
        printed = np.column_stack([x + shear * y, y, bow * x * x])
        found = found_from(views_of("ordinary", seed, printed, count=10), "plumb_bob")
        errors = (found.lens.K - true.K)[[0, 0, 1], [0, 2, 2]]
        scores += list(errors / [found.sigmas[name] for name in ("fx", "cx", "cy")])
    low, high = rms_bounds(len(scores), 1.3)
    assert low < np.sqrt(np.mean(np.square(scores))) < high and np.abs(scores).max() < 4


def test_the_score_of_a_view_is_that_of_a_fit_without_it():
    views = views_of("ordinary", count=5)
    fit = fit_boards(views, SIZE)
    others = fit_boards(views[1:], SIZE).solution.values
    held = {key: Prior(0.0, others[key]) for key in (NUMBERS, views[0].sheet)}
    start = {key: others[key] for key in held} | {views[0].key: fit.solution.values[views[0].key]}
    residuals = Problem(fit.factors[:1], held).solve(start).residuals(fit.factors[0])
    refitted, fitted = 2 * np.mean((SIGMA_PX * residuals) ** 2), np.mean(fit.misses_px[0] ** 2)
    assert fit.left_out_squares(9.0)[0] - fitted == pytest.approx(refitted - fitted, rel=0.3)


def test_the_side_that_no_board_reached_is_named():
    found = found_from(views_of("ordinary", count=20, reach=([0.1, 0.1], [0.4, 0.9])))
    assert {"top right", "right", "bottom right"} <= set(found.support.weak_parts)
    assert "left" not in found.support.weak_parts and has(found.notes(), UNSUPPORTED)


def test_boards_that_all_face_the_camera_leave_the_focal_length_open():
    random = np.random.default_rng(0)
    poses = pose([np.eye(3)] * 8, random.uniform([-0.5, -0.3, 1.5], [0.5, 0.3, 2.0], (8, 3)))
    assert has(found_from(seen(LENSES["ordinary"], poses, random)).faults(), WEAK)


def test_a_named_model_is_used_unless_it_cannot_reach():
    views = views_of("fisheye", reach=(0.02, 0.98), count=20)
    found = found_from(views, "omni")
    assert found.lens.model == "omni"
    assert miss_px(found.lens, LENSES["fisheye"], found.support.pixels) < 0.5
    assert choose_model(fit_boards(views, SIZE), "plumb_bob") is None


def test_cameras_are_placed_despite_turned_numbering_and_a_wrong_pair():
    random, lens = np.random.default_rng(1), LENSES["ordinary"]
    T_true = pose(rotation_matrix([0.01, -0.03, 0.005]), [-0.2, 0.003, 0.01])
    poses = np.array(list(board_poses(lens, random)))
    second = T_true @ poses
    second[::3] = second[::3] @ pose(rotation_matrix([0, 0, np.pi]))
    second[1] = second[4]
    strange = list(board_poses(lens, random))
    views = {"left": poses, "right": second, "other": strange}
    fits = {
        name: choose_model(fit_boards(seen(lens, own, random), SIZE), "plumb_bob").fit
        for name, own in views.items()
    }
    together = solve_together(fits)
    assert together.converged and list(together.shared_views) == ["right"]
    error = difference(together.solution.values[POSE.of("right")], T_true)
    sigmas = together.solution.sigmas(POSE.of("right"))
    assert (np.abs(error) < 3.5 * sigmas).all() and sigmas[3] < 0.001


def drive(lens, turn_rad=0.8, offset_s=0.03):
    """A slalom, seen by a camera that looks 50° to the side."""
    random, times_s = np.random.default_rng(0), np.arange(0, 20, 0.01)
    yaws = turn_rad * np.sin(times_s)
    places = 0.006 * np.cumsum(np.column_stack([np.cos(yaws), np.sin(yaws), 0 * yaws]), axis=0)
    path = Trajectory(
        (1e9 * times_s).astype(np.int64), pose(rotation_matrix(np.outer(yaws, [0, 0, 1])), places)
    )
    T_lidar_camera = pose(rotation_matrix([0, 0, 0.9]) @ R_OPTICAL_FORWARD.T, [0.2, 0.1, -0.1])
    guess, stretches = Intrinsics.unknown(*SIZE), []
    for start_s in np.arange(1, 18, 1.7):
        stamps_ns = (1e9 * (start_s + np.arange(4) * 130 / lens.focal_px)).astype(np.int64)
        T = path.at(stamps_ns + round(1e9 * offset_s)) @ T_lidar_camera
        points = lens.unproject(random.uniform(size=(60, 2)) * SIZE) * random.uniform(2, 9, (60, 1))
        sights = [lens.project_visible(transform(invert(each) @ T[0], points)) for each in T]
        kept = np.all([inside for _, inside in sights], axis=0)
        tracks = np.array([pixels[kept] for pixels, _ in sights])
        tracks += random.normal(0, 0.3, tracks.shape)
        turn = rotation_vector(kabsch(*guess.unproject(tracks[[0, -1]])))
        stretches.append(Stretch(stamps_ns, tracks, turn))
    return stretches, [path], 0.0, guess


@pytest.mark.parametrize("name", ["ordinary", "wide", "fisheye"])
def test_a_drive_shows_any_lens_roughly(name):
    fit, true = choose_model(fit_tracks(*drive(LENSES[name])), None, for_tracks).fit, LENSES[name]
    assert fit.lens.focal_px == pytest.approx(true.focal_px, rel=0.015)
    assert miss_px(fit.lens, true, fit.problem.pixels) < 6
    assert name == "wide" or fit.lens.model == true.model


def test_a_straight_drive_shows_none():
    assert fit_tracks(*drive(LENSES["ordinary"], turn_rad=0.0)) is None


@pytest.mark.parametrize("kind", ["board", "drive"])
def test_the_jacobians(kind):
    lens = LENSES["ordinary"]
    fit = fit_tracks(*drive(lens)) if kind == "drive" else fit_boards(views_of("ordinary"), SIZE)
    factor, values = fit.factors[0], fit.solution.values
    for key, jacobian in factor.linearize(values).jacobians.items():
        numeric = numeric_jacobian(lambda at: factor.linearize(at).residuals, values, key)
        # On a drive, they leave out the keyframes' small wobbles.
        share = 0.005 if kind == "drive" else 1e-4
        assert np.linalg.norm(dense(jacobian) - numeric) < share * np.linalg.norm(numeric), key
