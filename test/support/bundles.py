"""Small known worlds for the adjustment's parts, and dense forms of their sparse rows."""

from functools import cache

import numpy as np

from calib_nodes.estimation.bundle import Band
from calib_nodes.estimation.factors import dense, numeric_jacobian
from calib_nodes.geometry.poses import pose, rotation_matrix, unit
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.model.plane_growing import grow_planes
from calib_nodes.model.spline import POSITIONS, ROTATIONS, Spline
from calib_nodes.simulation.lidar import cast
from calib_nodes.simulation.solids import Scene, painted

# The lowest and the highest corner of each. The cupboard stands free.
ROOM = np.array([[-4.0, -3.0, 0.0], [4.0, 3.0, 2.8]])
CUPBOARD = np.array([[1.5, -0.8, 0.0], [2.5, 0.8, 1.8]])
EYES = np.array([[-2.0, 0.0, 1.0], [-1.0, 2.0, 1.2], [0.0, -2.0, 0.9], [3.2, 2.2, 1.1]])
NOISE_M = 0.005
# The spline's Jacobian over its control rotations is off by about half the angle between two.
ROTATION_TOLERANCE = 0.02


def swaying(times_s):
    """T_world_body. It turns at about half a radian a second, and moves at about 1 m/s."""
    t = np.asarray(times_s)[:, None]
    turns = [0.3, -0.2, 1.0] + [0, 0, 0.4] * t + 0.1 * np.sin(t * [2.0, 3.0, 1.0])
    return pose(rotation_matrix(turns), [0.8, 0.3, 0.0] * t + 0.2 * np.sin(t * [1.0, 2.0, 1.5]))


def spline_along(T_at=swaying, seconds=0.6):
    stamps_ns = np.arange(-500, 1000 * seconds + 500, dtype=np.int64) * 10**6
    return Spline.along(Trajectory(stamps_ns, T_at(stamps_ns / 1e9)), 0, round(seconds * 1e9))


def no_steps(spline):
    return {key: np.zeros(size) for key, size in spline.sizes.items()}


def stepped(spline, steps):
    return spline.moved(steps[ROTATIONS], steps[POSITIONS])


def densified(jacobian, width):
    if not isinstance(jacobian, Band):
        return np.pad(dense(jacobian), ((0, 0), (0, width - jacobian.shape[1])))
    whole = np.zeros((len(jacobian.values), width))
    columns = jacobian.first[:, None] + np.arange(jacobian.values.shape[1])
    np.put_along_axis(whole, columns, jacobian.values, axis=1)
    return whole


def assert_row_jacobians(rows_at, values, tolerance=1e-3, inexact=()):
    """For each key of `values`, to that share of the largest element. Only `inexact` is spared."""
    jacobians = rows_at(values).jacobians
    assert set(jacobians) == set(values)
    for key in jacobians.keys() - inexact:
        numeric = numeric_jacobian(lambda at: rows_at(at).residuals, values, key)
        worst = np.abs(densified(jacobians[key], numeric.shape[1]) - numeric).max()
        allowed = ROTATION_TOLERANCE if key == ROTATIONS else tolerance
        assert worst < allowed * np.abs(numeric).max(), (key, worst, np.abs(numeric).max())


@cache
def mapped_room():
    """The returns from all eyes, the planes that are found in them, and each return's plane."""
    room, cupboard = (
        painted(low, np.diag(high - low), lambda *_: np.full((2, 2, 3), 128, np.uint8))
        for low, high in (ROOM, CUPBOARD)
    )
    random, beams = np.random.default_rng(0), []
    for eye in EYES:
        rays = unit(random.normal(size=(20_000, 3)))
        ranges_m = cast(Scene(room, (cupboard,)), np.tile(eye, (len(rays), 1)), rays)[0]
        beams.append(rays * random.normal(ranges_m, NOISE_M)[:, None])
    points = np.vstack(beams + EYES[:, None])
    return points, *grow_planes(points, np.vstack(beams))
