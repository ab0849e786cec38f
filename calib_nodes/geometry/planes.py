"""Planes as a sensor at the origin sees them.

A plane is the vector w for which `w @ point == 1`. Then `1 / range == w @ ray`, which is linear
in w and keeps the noise where a lidar has it, along the beam. A fit across the plane instead
would tilt every slanted face toward the sensor.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import IDENTITY, lengths


def plane_moments(points: Array, weights: Array) -> Array:
    """Each point's terms (..., 12) of the normal equations.
    `plane_from_moments` takes their sum.
    """
    ranges = lengths(points)[..., None]
    rays = points / ranges
    weighted = rays * weights[..., None]
    outer = weighted[..., :, None] * rays[..., None, :]
    return np.concatenate([outer.reshape(*points.shape[:-1], 9), weighted / ranges], axis=-1)


def summed_moments(points: Array, weights: Array | float = 1.0) -> Array:
    """The sum of the `plane_moments` of points (..., n, 3), at a fraction of their cost."""
    inverse_ranges = 1 / lengths(points)[..., None]
    rays = points * inverse_ranges
    weighted = rays.swapaxes(-1, -2) * weights
    outer = (weighted @ rays).reshape(*points.shape[:-2], 9)
    return np.concatenate([outer, (weighted @ inverse_ranges)[..., 0]], axis=-1)


def fit_plane(points: Array, weights: Array | float = 1.0) -> Array:
    """One plane through all points (n, 3)."""
    return plane_from_moments(summed_moments(points, weights))


def plane_from_moments(moments: Array) -> Array:
    normal_matrix = moments[..., :9].reshape(*moments.shape[:-1], 3, 3)
    ridge = 1e-12 * (moments[..., 0] + moments[..., 4] + moments[..., 8] + 1e-12)
    damped = normal_matrix + ridge[..., None, None] * IDENTITY
    return np.linalg.solve(damped, moments[..., 9:, None])[..., 0]


def distances_beyond(plane: Array, points: Array) -> Array:
    """How far points (..., n, 3) lie behind planes (..., 3); negative on the sensor's side."""
    along = (points @ plane[..., None])[..., 0] - 1
    return along / (lengths(plane)[..., None] + 1e-12)
