from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib_nodes.estimation.problem import Problem
from calib_nodes.features.faces import fit_faces
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import dots, perturb, pose, rotation_matrix, unit
from calib_nodes.rig.camera_model import CAMERA_PRIORS, LENS_SIGMAS, CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import (
    BEAM_OFFSET,
    LENS,
    POSE,
    RANGE,
    RING_AZIMUTH,
    RING_ELEVATION,
    RING_RANGE,
)
from calib_nodes.rig.lidar_model import Beams, range_terms
from calib_nodes.solver.overlay_fit import OverlayFactor

from support.jacobians import assert_jacobians

K = np.array([[500.0, 0, 322], [0, 502, 237], [0, 0, 1]])
LENSES = [
    Intrinsics(640, 480, K),
    Intrinsics(
        640, 480, K, "plumb_bob", (-0.2, 0.05, 1e-3, -1e-3, 0.01), rotation_matrix([0.01, 0.02, 0])
    ),
    Intrinsics(640, 480, K, "rational_polynomial", (0.5, 0.1, 1e-3, 0, 0.01, 0.7, 0.2, 0.02)),
    Intrinsics(640, 480, K, "equidistant", (-0.02, 0.004, 0.0, 0.0)),
    Intrinsics(
        640,
        480,
        K * [[2], [2], [1]] / [1, 1, 2] + np.diag([0, 0, 0.5]),
        "omni",
        (1.0, -0.1, 0.02, 0, 0),
    ),
]


def scene(lens, random):
    return lens.unproject(random.uniform(0, [640, 480], (200, 2))) * random.uniform(1, 6, (200, 1))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(LENSES), st.integers(0, 10**6))
def test_every_lens_models_jacobians(lens, seed):
    random = np.random.default_rng(seed)
    factor = OverlayFactor(CameraModel(lens), scene(lens, random), np.zeros((200, 2)))
    T = pose(rotation_matrix(random.normal(0, 0.02, 3)), random.normal(0, 0.05, 3))
    assert assert_jacobians(factor, {POSE: T, LENS: random.normal(0, LENS_SIGMAS)}) == {POSE, LENS}


@pytest.mark.parametrize("lens", LENSES)
def test_a_lens_that_is_several_sigma_off_is_recovered(lens):
    points, wrong_K = (
        scene(lens, np.random.default_rng(0)),
        lens.K + np.array([[15, 0, 12], [0, 15, -9], [0, 0, 0]]),
    )
    camera = CameraModel(replace(lens, K=wrong_K))
    # Each copy weighs as one pixel's measurement.
    factors = [OverlayFactor(camera, points, lens.project(points)) for _ in range(200)]
    priors = {LENS: CAMERA_PRIORS[LENS]}
    solution = Problem(factors, priors).solve({POSE: np.eye(4), LENS: 0 * LENS_SIGMAS})
    missed = camera.observe(points, solution.values)[0] - lens.project(points)
    assert np.abs(missed).max() < 0.3
    assert camera.lens(solution.values[LENS]).focal_px == pytest.approx(lens.focal_px, rel=0.004)


def test_faces_move_with_each_of_the_lidars_errors_as_their_jacobians_say():
    random, planes = np.random.default_rng(0), np.array([[0.3, 0.2, 0.05], [0.3, -0.25, -0.1]])
    azimuth, ring = np.tile(np.linspace(-0.3, 0.3, 100), 8), np.repeat(np.arange(8), 100)
    face, darkness = (azimuth < 0).astype(int), random.uniform(-1, 1, 800)
    errors = {
        RANGE: np.array([0.01, 0.003, -0.01, 0.002, 0.008]),
        BEAM_OFFSET: np.array([0.004]),
        RING_RANGE: random.normal(0, 0.004, 8),
        RING_AZIMUTH: random.normal(0, 5e-4, 8),
        RING_ELEVATION: random.normal(0, 5e-4, 8),
    }

    def rays(aside, up):
        a, e = azimuth + aside, 0.03 * (ring - 4) + up
        return np.column_stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])

    true = rays(errors[RING_AZIMUTH][ring], errors[RING_ELEVATION][ring])
    origins = errors[BEAM_OFFSET] * unit(np.cross([0, 0, 1], true))
    ranges = (1 - dots(planes[face], origins)) / dots(planes[face], true) + errors[RING_RANGE][ring]
    ranges += range_terms(dots(unit(planes)[face], true), darkness) @ errors[RANGE]
    beams = Beams(rays(0, 0) * ranges[:, None], ring, darkness, np.ones(800))
    faces = fit_faces(beams, face, planes, np.zeros((800, 1)))
    before, after = faces.planes - planes, faces.planes - planes + faces.shift(errors).reshape(2, 3)
    assert np.abs(after).max() < 0.03 * np.abs(before).max()
    flatness = [np.linalg.norm(faces.flatness.linearize(at).residuals) for at in ({}, errors)]
    assert flatness[1] < 0.03 * flatness[0]


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_a_chain_of_estimates_carries_each_ones_error_to_first_order(seed):
    random = np.random.default_rng(seed)
    steps = 1e-5 * random.normal(size=(2, 7))
    one, other = (
        Estimate(perturb(np.eye(4), random.normal(size=6)), 0.1, np.outer(step, step))
        for step in steps
    )
    chain = one.followed_by(other.inverted())
    moves = [
        one.moved(steps[0]).followed_by(other.inverted()).minus(chain),
        one.followed_by(other.moved(steps[1]).inverted()).minus(chain),
    ]
    assert np.allclose(chain.covariance, np.transpose(moves) @ moves, rtol=0, atol=1e-12)
