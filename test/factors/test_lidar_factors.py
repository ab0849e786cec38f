from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.factors.return_on_plane import ReturnsOnPlanes
from calib_nodes.geometry.poses import dots, invert, pose, rotation_matrix, unit
from calib_nodes.model.planes import PLANES, Planes
from calib_nodes.model.returns import Returns
from calib_nodes.rig.keys import BEAM_OFFSET, CLOCK, ELEVATION, POSE, RANGE, RING_KEYS, SWEEP
from calib_nodes.rig.lidar_model import Beams

from support.bundles import assert_row_jacobians, no_steps, spline_along, stepped

LIDAR, RINGS, COUNT, LAG_S = "rear", 4, 300, 0.02
T_LIDAR_BODY = pose(rotation_matrix([0.2, -0.1, 2.0]), [0.3, -0.2, 0.1])
SPLINE = spline_along()
NORMALS = np.vstack([np.eye(3), -np.eye(3)]) @ rotation_matrix([0.1, 0.2, 0.3])
WALLS = Planes(-4 * NORMALS, NORMALS, np.full(6, 0.01), np.zeros((0, 3)), np.zeros(0, int), 0.2)
SIZES = {RANGE: 5, BEAM_OFFSET: 1, ELEVATION: 2, SWEEP: 1, **dict.fromkeys(RING_KEYS, RINGS)}
TRUTH = {
    POSE.of(LIDAR): T_LIDAR_BODY,
    CLOCK.of(LIDAR): np.array([LAG_S]),
    **{key.of(LIDAR): np.zeros(size) for key, size in SIZES.items()},
}


def on_walls(errors_m=0.0):
    """Returns of a lidar that is not the body, each too long by its error."""
    random, times_s = np.random.default_rng(0), np.linspace(0.05, 0.55, COUNT)
    T, own = SPLINE.at(times_s).T @ invert(T_LIDAR_BODY), np.arange(COUNT) % len(WALLS)
    rays = unit(random.uniform(-0.5, 0.5, (COUNT, 3)) - NORMALS[own])
    ranges_m = errors_m - WALLS.distances_m(T[:, :3, 3], own) / dots(rays, NORMALS[own])
    points = np.einsum("nji,nj->ni", T[:, :3, :3], rays) * ranges_m[:, None]
    ring, darkness = random.integers(0, RINGS, COUNT), random.uniform(-1, 1, COUNT)
    stamps_ns = np.rint(1e9 * (times_s - LAG_S)).astype(np.int64)
    beams, phases_s = Beams(points, ring, darkness, ring**0), 0.05 * (-1) ** own
    return ReturnsOnPlanes(Returns(LIDAR, beams, stamps_ns, phases_s), own)


@pytest.fixture
def fixed_weights(monkeypatch):
    """The weights follow the residuals, and are constants to the Jacobians."""
    monkeypatch.setattr(ReturnsOnPlanes, "_weights", lambda *_: np.linspace(0.5, 1, COUNT))


def test_the_jacobians_of_a_return_on_its_plane(fixed_weights):
    factor = on_walls()

    def rows_at(at):
        later_ns = np.rint(1e9 * at[SWEEP.of(LIDAR)] * factor.returns.phases_s).astype(np.int64)
        returns = replace(factor.returns, stamps_ns=factor.returns.stamps_ns + later_ns)
        moved = replace(factor, returns=returns)
        return moved.linearize(stepped(SPLINE, at), WALLS.moved(at[PLANES]), at)

    values = {**TRUTH, **no_steps(SPLINE), PLANES: np.zeros(3 * len(WALLS))}
    assert np.abs(rows_at(values).residuals).max() < 1e-7
    assert_row_jacobians(rows_at, values)


def test_a_range_offset_is_measured_less_true(fixed_weights):
    factor, known = on_walls(0.02), {**TRUTH, RANGE.of(LIDAR): 0.02 * np.eye(5)[0]}
    assert factor.linearize(SPLINE, WALLS, TRUTH).residuals.max() < -0.005
    assert np.abs(factor.linearize(SPLINE, WALLS, known).residuals).max() < 1e-7
    placed = factor.returns.placed(SPLINE, known, corrected=True)
    assert np.abs(WALLS.distances_m(placed.points, factor.planes)).max() < 1e-7


@pytest.mark.parametrize("noise_m", [0.005, 0.03])
def test_the_residuals_are_whitened_by_the_real_noise_and_a_rough_plane_counts_less(noise_m):
    is_rough = np.arange(COUNT) % len(WALLS) == 0
    errors_m = np.random.default_rng(1).normal(0, noise_m, COUNT) * np.where(is_rough, 5, 1)
    rows = on_walls(errors_m).linearize(SPLINE, WALLS, TRUTH)
    weights = -rows.jacobians[PLANES].values[:, 0]
    assert 0.6 < rows.residuals.std() < 1.1
    assert np.median(weights[~is_rough]) / np.median(weights[is_rough]) == pytest.approx(5, rel=0.3)
