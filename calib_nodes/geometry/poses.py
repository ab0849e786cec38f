"""Rigid transforms as 4x4 matrices. `T_a_b` maps points from frame b into frame a."""

import math

import numpy as np
from numpy.typing import ArrayLike

from calib_nodes.arrays import Array

# A camera that looks along x, with z up: the least surprising mounting.
R_OPTICAL_FORWARD = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])
IDENTITY = np.eye(3)
# Numpy is slow along an axis of length 3. From this array size on,
# a pass per coordinate is quicker.
CLOUD_NUMBERS = 1500


def pose(rotation: ArrayLike, translation: ArrayLike = (0.0, 0.0, 0.0)) -> Array:
    """One transform, or a stack of them, from rotation matrices and translations."""
    R = np.asarray(rotation, float)
    T = np.zeros((*R.shape[:-2], 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = R, translation, 1.0
    return T


def invert(T_a_b: Array) -> Array:
    R_b_a = np.swapaxes(T_a_b[..., :3, :3], -1, -2)
    return pose(R_b_a, -(R_b_a @ T_a_b[..., :3, 3:])[..., 0])


def transform(T_a_b: Array, points_b: Array) -> Array:
    points_a = points_b @ np.ascontiguousarray(T_a_b[:3, :3].T)
    if points_a.size < CLOUD_NUMBERS:
        return points_a + T_a_b[:3, 3]
    for axis in range(3):
        points_a[..., axis] += T_a_b[axis, 3]
    return points_a


def rotation_matrix(rotation_vector: ArrayLike) -> Array:
    """Rodrigues' formula. Fits call this on a few vectors at a time,
    where scipy's overhead is high.
    """
    vector = np.asarray(rotation_vector, float)
    angle = lengths(vector)[..., None, None] + 1e-30
    axis = skew(vector) / angle
    return IDENTITY + np.sin(angle) * axis + 2 * np.sin(angle / 2) ** 2 * (axis @ axis)


def rotation_vector(R: Array) -> Array:
    if R.ndim == 2 and (cosine := (R[0, 0] + R[1, 1] + R[2, 2] - 1) / 2) > 0:
        axis = np.array([R[2, 1] - R[1, 2], R[0, 2] - R[2, 0], R[1, 0] - R[0, 1]], float) / 2
        sine = math.hypot(*axis)
        return axis * (math.atan2(sine, cosine) / sine if sine else 1.0)
    if ((cosines := (np.einsum("...ii", R) - 1) / 2) > 0).all():
        axes = (R[..., [2, 0, 1], [1, 2, 0]] - R[..., [1, 2, 0], [2, 0, 1]]) / 2
        sines = lengths(axes) + 1e-30
        return axes * (np.arctan2(sines, cosines) / sines)[..., None]
    # Near 180°, the antisymmetric part of R vanishes and no longer gives the axis.
    found = quaternion(R)
    sines = lengths(found[..., :3]) + 1e-30
    return found[..., :3] * (2 * np.arctan2(sines, found[..., 3]) / sines)[..., None]


def quaternion(R: Array) -> Array:
    """x y z w, with w ≥ 0, after Bar-Itzhack (2000). Importing scipy's costs each node 20 MB."""
    trace = np.einsum("...ii", R)
    K = np.empty((*R.shape[:-2], 4, 4))
    K[..., :3, :3] = R + np.swapaxes(R, -1, -2) - trace[..., None, None] * IDENTITY
    K[..., 3, :3] = K[..., :3, 3] = R[..., [2, 0, 1], [1, 2, 0]] - R[..., [1, 2, 0], [2, 0, 1]]
    K[..., 3, 3] = trace
    found = np.linalg.eigh(K)[1][..., 3]
    return found * np.copysign(1.0, found[..., 3:])


def quaternion_matrix(xyzw: Array) -> Array:
    """The quaternion need not be of unit length."""
    found = unit(xyzw)
    axis = skew(found[..., :3])
    return IDENTITY + 2 * (found[..., 3, None, None] * axis + axis @ axis)


def skew(vectors: Array) -> Array:
    """The matrices for which `skew(a) @ b` is the cross product of a and b."""
    S = np.zeros((*vectors.shape, 3))
    S[..., 2, 1], S[..., 0, 2], S[..., 1, 0] = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return S - np.swapaxes(S, -1, -2)


def lengths(vectors: Array) -> Array:
    """As `np.linalg.norm` along the last axis, which is several times slower on short vectors."""
    return np.sqrt(dots(vectors, vectors))


def unit(vectors: Array) -> Array:
    if vectors.ndim == 1:
        return vectors / (math.sqrt(vectors @ vectors) + 1e-30)
    return vectors / (lengths(vectors)[..., None] + 1e-30)


def shortest_turn(start: Array, end: Array) -> Array:
    """The smallest rotation that takes one unit vector to another."""
    axis = unit(np.cross(start, end))
    return rotation_matrix(axis * np.arccos(np.clip(start @ end, -1, 1)))


def perturb(T_a_b: Array, step: Array) -> Array:
    """Rotate by step[:3] about a's axes and add step[3:6] to the translation column.

    These are the six axes, rx ry rz tx ty tz, of every Jacobian, covariance and sigma.
    """
    return pose(rotation_matrix(step[:3]) @ T_a_b[:3, :3], T_a_b[:3, 3] + step[3:6])


def difference(T_a_b: Array, reference: Array) -> Array:
    """The step that `perturb` needs to take `reference` to `T_a_b`."""
    turn = rotation_vector(T_a_b[:3, :3] @ reference[:3, :3].T)
    return np.concatenate([turn, T_a_b[:3, 3] - reference[:3, 3]])


def error_deg_m(T_a_b: Array, reference: Array) -> tuple[float, float]:
    step = difference(T_a_b, reference)
    return float(np.degrees(np.linalg.norm(step[:3]))), float(np.linalg.norm(step[3:]))


def perturbation_jacobian(T_a_b: Array, points_b: Array) -> Array:
    """The Jacobian (..., 3, 6) of `transform(T_a_b, points_b)` for a `perturb` step."""
    return motion_jacobian(points_b @ T_a_b[:3, :3].T)


def kabsch(vectors_a: Array, vectors_b: Array, weights: Array | None = None) -> Array:
    """The rotation R_a_b that best turns each of `vectors_b` onto its partner in `vectors_a`."""
    weighted = vectors_a if weights is None else vectors_a * weights[:, None]
    U, _, Vt = np.linalg.svd(weighted.T @ vectors_b)
    return U @ np.diag([1.0, 1.0, np.linalg.det(U @ Vt)]) @ Vt


def motion_jacobian(points: Array) -> Array:
    """The Jacobian (..., 3, 6) of points for a small rotation about the origin and a
    translation.
    """
    turning = -skew(points)
    return np.concatenate([turning, np.broadcast_to(np.eye(3), turning.shape)], axis=-1)


def dots(left: Array, right: Array) -> Array:
    if left.size >= CLOUD_NUMBERS and left.shape[-1] == 3 and left.shape == right.shape:
        products = left * right
        return products[..., 0] + products[..., 1] + products[..., 2]
    return np.einsum("...i,...i->...", left, right)


def tangents(directions: Array) -> Array:
    """(n, 2, 3): an orthonormal basis of the plane perpendicular to each unit direction."""
    first = unit(np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)]))
    return np.stack([first, np.cross(directions, first)], axis=1)


def cross(left: Array, right: Array) -> Array:
    """As `np.cross`, but without copying both inputs."""
    a, b, c, x, y, z = (each[..., axis] for each in (left, right) for axis in range(3))
    return np.stack([b * z - c * y, c * x - a * z, a * y - b * x], axis=-1)
