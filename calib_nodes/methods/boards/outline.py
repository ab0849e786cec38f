"""Fits a rectangle to a panel's rim, ignoring the hands, legs or stand that hold the board."""

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import unit
from calib_nodes.methods.boards.panels import MANY_RINGS, SIDES_M, Panel
from calib_nodes.methods.boards.rectangle import Rectangle, turned

LEAST_RIM_SIGMA_M = 0.001
TRIED_ANGLES = 18
# A rim point is an outlier beyond `STRAY_SIGMAS` times its σ plus `STRAY_M` from the rectangle.
STRAY_SIGMAS, STRAY_M = 3.0, 0.012
MIN_ON_RIM_SHARE = 0.6
# If no ring ends on a side, that side is known only to about the gap between two rings.
UNSEEN_SIDE_M = 0.1
STATED_SIZE_SIGMA_M = 0.002
# Beams this near the rim may be mixed with what is behind.
RIM_M = 0.025


def fit_outline(panel: Panel, expected: Array | None = None) -> Rectangle | None:
    """None if the panel is no rectangle. With few rings, it needs its `expected` corners."""
    rough = _fit(panel, expected)
    if rough is None:
        return None
    inside = rough.within(panel.flat(panel.scan.points), RIM_M)
    return _fit(panel.refitted(inside), expected) if inside.sum() > 20 else None


def is_closed(outline: Rectangle) -> bool:
    """Whether the beams determine all four sides."""
    return bool(np.diag(outline.shape_covariance)[:2].sum() < (UNSEEN_SIDE_M / 5) ** 2)


def with_size(outline: Rectangle, size_m: tuple[float, float]) -> Rectangle | None:
    """The outline after a Kalman update with the stated size.

    None if its size is clearly another.
    """
    sigmas = np.sqrt(np.diag(outline.shape_covariance)[3:])
    slack = 0.08 * np.mean(size_m) + 2 * sigmas
    gap = min(
        (np.array(size) - outline.size_m for size in (size_m, size_m[::-1])),
        key=lambda g: np.sum((g / slack) ** 2),
    )
    if (np.abs(gap) > slack).any():
        return None
    covariance = outline.shape_covariance
    gain = covariance[:, 3:] @ np.linalg.inv(
        covariance[3:, 3:] + STATED_SIZE_SIGMA_M**2 * np.eye(2)
    )
    return Rectangle(
        outline.panel,
        outline.shape + gain @ gap,
        covariance - gain @ covariance[3:],
        outline.by_beam_width - gain @ outline.by_beam_width[3:],
    )


def _rim(panel: Panel) -> tuple[Array, Array, float]:
    """The rim's points, the outward direction in which each is uncertain, and that σ."""
    flat, ring = panel.flat(panel.scan.points), panel.scan.ring
    if ring is None or len(np.unique(ring)) > 2 * MANY_RINGS:
        # Take the outermost point of each sector. On average, the rim lies a little beyond it.
        spacing_m = np.sqrt(cv2.contourArea(cv2.convexHull(flat.astype(np.float32))) / len(flat))
        sectors = (np.arctan2(flat[:, 1], flat[:, 0]) * min(len(flat) ** 0.5 / 8, 10) // 1).astype(
            int
        )
        order = np.lexsort((np.linalg.norm(flat, axis=1), sectors))
        ends = flat[order[np.append(np.diff(sectors[order]) != 0, True)]]
        return ends + 0.25 * spacing_m * unit(ends), unit(ends), spacing_m / 3
    places, ways, steps = [], [], []
    for line in (flat[ring == number] for number in np.unique(ring)):
        if len(line) >= 3:
            way = np.linalg.eigh(np.cov(line.T))[1][:, 1]
            line = line[np.argsort(line @ way)]
            steps.append(np.ptp(line @ way) / (len(line) - 1))
            places += [line[0], line[-1]]
            ways += [-way, way]
    step_m = float(np.median(steps)) if steps else 0.0
    return (
        np.reshape(places, (-1, 2)) + step_m / 2 * np.reshape(ways, (-1, 2)),
        np.reshape(ways, (-1, 2)),
        step_m / 12**0.5,
    )


def _fit(panel: Panel, expected: Array | None) -> Rectangle | None:
    places, ways, sigma_m = _rim(panel)
    if len(places) < 6:
        return None
    sigma_m = float(np.hypot(sigma_m, LEAST_RIM_SIGMA_M))
    stray_m = STRAY_SIGMAS * sigma_m + STRAY_M
    flat = panel.flat(panel.scan.points)

    def cost(shape: Array) -> float:
        outliers = np.sum(np.minimum((_residuals(shape, places, ways)[0] / stray_m) ** 2, 1.0))
        # Of two rectangles that fit the rim equally well, prefer the smaller.
        return float(outliers + shape[3] * shape[4] / np.prod(np.ptp(flat, axis=0)))

    if expected is None:
        whole, trimmed = _boxes(flat, 0.0), _boxes(flat, 0.015)
        starts = sorted([*whole, *trimmed], key=lambda s: s[3] * s[4])[:4] + list(whole[::3])
    else:
        corners = panel.flat(expected)
        (x, y), sides = (
            corners[1] - corners[0],
            np.linalg.norm(np.diff(corners[:3], axis=0), axis=1),
        )
        starts = [np.array([*corners.mean(axis=0), np.arctan2(y, x), *sides])]
    shape = min((_descend(start, places, ways, stray_m) for start in starts), key=cost)
    residuals, jacobian, lean = _residuals(shape, places, ways)
    on = np.abs(residuals) < stray_m
    if on.mean() < MIN_ON_RIM_SHARE or shape[3:].min() < SIDES_M[0]:
        return None
    noise_m = max(sigma_m, float(np.sqrt(np.sum(residuals[on] ** 2) / max(on.sum() - 5, 1))))
    covariance = np.linalg.inv(jacobian[on].T @ jacobian[on] / noise_m**2 + _loose_information())
    by_beam_width = (
        -covariance @ jacobian[on].T @ lean[on] * np.linalg.norm(panel.origin) / noise_m**2
    )
    return Rectangle(panel, shape, covariance, by_beam_width)


def _loose_information() -> Array:
    return np.diag(np.array([UNSEEN_SIDE_M / 2] * 2 + [0.3] + [UNSEEN_SIDE_M] * 2) ** -2.0)


def _boxes(flat: Array, trim: float) -> Array:
    """At each tried angle, the bounding rectangle of the points without the outermost `trim`."""
    angles = np.linspace(0, np.pi / 2, TRIED_ANGLES, endpoint=False)
    axes = np.array([turned(angle) for angle in angles])
    low, high = np.quantile(axes @ flat.T, [trim, 1 - trim], axis=2)
    return np.column_stack([np.einsum("ai,aij->aj", (low + high) / 2, axes), angles, high - low])


def _descend(start: Array, places: Array, ways: Array, stray_m: float) -> Array:
    shape, loose = start, _loose_information() * (stray_m / STRAY_SIGMAS) ** 2
    for scale_m in stray_m * np.array([3, 2, 1, 0.7, 0.5, 0.5, 0.5]):
        residuals, jacobian, _ = _residuals(shape, places, ways)
        weighted = jacobian.T / (1 + (residuals / scale_m) ** 2) ** 2
        shape = shape - np.linalg.solve(
            weighted @ jacobian + loose, weighted @ residuals + loose @ (shape - start) / 10
        )
    return shape


def _residuals(shape: Array, places: Array, ways: Array) -> tuple[Array, Array, Array]:
    """Each point's distance outside its side, its Jacobian, and the cosine of its way out."""
    axes = turned(shape[2])
    own, own_ways = (places - shape[:2]) @ axes.T, ways @ axes.T
    # A ring can end only on a side that it crosses, not on one that is parallel to it.
    leaving = own_ways * np.sign(own)
    outside = np.abs(own) - shape[3:] / 2
    axis = np.where(leaving > 0.12, outside, outside - 10).argmax(axis=1)
    each = np.arange(len(own))
    sign = np.sign(own[each, axis])
    by_angle = sign * own[each, 1 - axis] * (1 - 2 * axis)
    jacobian = np.column_stack([-sign[:, None] * axes[axis], by_angle, -np.eye(2)[axis] / 2])
    return outside[each, axis], jacobian, leaving[each, axis]
