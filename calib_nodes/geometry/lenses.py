"""Lens models: between rays and the normalised, distorted image plane."""

from collections.abc import Callable

import numpy as np

from calib_nodes.arrays import Array

Coefficients = tuple[float, ...]


def _radial_tangential(x: Array, y: Array, coefficients: Coefficients) -> Array:
    k1, k2, p1, p2, k3, k4, k5, k6 = (*coefficients, *[0.0] * 8)[:8]
    r2 = x * x + y * y
    radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    if k4 or k5 or k6:
        radial = radial / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    bent_x = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
    bent_y = y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
    if any(coefficients[8:]):
        s1, s2, s3, s4, tilt_x, tilt_y = (*coefficients[8:], *[0.0] * 6)[:6]
        bent_x, bent_y = bent_x + r2 * (s1 + r2 * s2), bent_y + r2 * (s3 + r2 * s4)
        bent_x, bent_y = _onto_tilted_sensor(bent_x, bent_y, tilt_x, tilt_y)
    return np.stack([bent_x, bent_y], axis=-1)


def _onto_tilted_sensor(x: Array, y: Array, tilt_x: float, tilt_y: float) -> tuple[Array, Array]:
    """OpenCV's trapezoidal distortion, after Louhichi et al. (2007). The centre stays put."""
    sin_x, cos_x, sin_y, cos_y = np.sin(tilt_x), np.cos(tilt_x), np.sin(tilt_y), np.cos(tilt_y)
    depth = sin_y * x - sin_x * cos_y * y + cos_x * cos_y
    return cos_x * x / depth, (cos_y * y - sin_x * sin_y * x) / depth


def _pinhole(rays: Array, coefficients: Coefficients) -> Array:
    depth = np.maximum(rays[..., 2], 1e-6)
    return _radial_tangential(rays[..., 0] / depth, rays[..., 1] / depth, coefficients)


def _equidistant(rays: Array, coefficients: Coefficients) -> Array:
    k1, k2, k3, k4 = (*coefficients, *[0.0] * 4)[:4]
    sideways = np.maximum(np.hypot(rays[..., 0], rays[..., 1]), 1e-12)
    angle = np.arctan2(sideways, rays[..., 2])
    a2 = angle * angle
    radius = angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))))
    return rays[..., :2] * (radius / sideways)[..., None]


def _omni(rays: Array, coefficients: Coefficients) -> Array:
    xi, *distortion = coefficients
    depth = np.maximum(rays[..., 2] + xi * np.linalg.norm(rays, axis=-1), 1e-6)
    return _radial_tangential(rays[..., 0] / depth, rays[..., 1] / depth, tuple(distortion))


# Coefficients are in OpenCV's order, up to 14. Mei's `omni` takes xi first, then k1 k2 p1 p2.
LENSES: dict[str, Callable[[Array, Coefficients], Array]] = {
    "plumb_bob": _pinhole,
    "rational_polynomial": _pinhole,
    "equidistant": _equidistant,
    "omni": _omni,
}
