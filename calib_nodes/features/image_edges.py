"""Measures a straight edge of the scene to a fraction of a pixel, in the distorted image."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import median

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths, unit

# At this length, each of the minimum number of stretches still spans over two pixels.
SHORTEST_PX = 14.0
# The edge is measured in short stretches, so that print and occlusion spoil only some.
STRETCH_SAMPLES = 5
STRETCH_COUNT_RANGE = (6, 24)
PROFILE_STEP_PX = 0.5
# Half the width over which a step, or a line drawn on the edge, spreads its gradient.
SPREAD_PX = 2.5
# In grey levels per pixel. They correspond to steps of about 3 and about 30 levels.
WEAKEST_GRADIENT, BOLD_GRADIENT = 0.7, 8.0
# The line fit starts from a median, so at least half of the stretches must be inliers.
MIN_SUPPORT = 0.5
STRAY_PX = 0.8
SETTLED_PX = 0.15
# An object or two behind an outline may flip its contrast. A pattern flips it more often.
MAX_FLIPS = 3
# A line is a stroke of ink if, within this width, the grey level returns to where it began. It may
# miss by this fraction of the stroke's contrast.
WIDEST_STROKE_PX, STROKE_RETURN = 8.0, 0.1


@dataclass(frozen=True, eq=False)
class Edge:
    # Unit rays to the two ends, and the 2x2 covariance of their offsets across the edge, in rad².
    rays: Array
    covariance: Array
    # The share of its length along which the edge was seen.
    support: float

    @cached_property
    def normal(self) -> Array:
        """The unit normal of the plane through the camera and the edge."""
        return _normal(self.rays)


def arc(rays: Array, count: int) -> Array:
    """`count` unit rays along the straight line between the two `rays`."""
    return unit(rays[0] + (np.arange(count) / (count - 1))[:, None] * (rays[1] - rays[0]))


def measure_edge(gray: Array, camera: Intrinsics, rays: Array, reach_px: float) -> Edge | None:
    """The edge whose ends lie within `reach_px` of these two rays, if the image shows one."""
    return next(iter(measure_edges_near(gray, camera, rays, reach_px, tries=1)), None)


def measure_edge_on_line(
    gray: Array, camera: Intrinsics, rays: Array, normal: Array, reach_px: float
) -> Edge | None:
    """Measure an edge after projecting `rays` onto the plane with this normal.

    A zero normal leaves the rays as they are. Ink strokes and printed patterns give None.
    """
    edge = measure_edge(gray, camera, unit(rays - np.outer(rays @ normal, normal)), reach_px)
    printed = edge and (is_ink(gray, camera, edge.rays) or is_patterned(gray, camera, edge.rays))
    return None if printed else edge


def measure_edges_near(
    gray: Array, camera: Intrinsics, rays: Array, reach_px: float, tries: int = 3
) -> list[Edge]:
    """The distinct edges whose ends lie within `reach_px` of these two rays, the boldest first."""
    samples = arc(rays, 40)
    pixels, visible = camera.project_visible(samples, reach_px + SPREAD_PX + 2)
    length_px = lengths(np.diff(pixels[visible], axis=0)).sum()
    if length_px < SHORTEST_PX:
        return []
    rays = samples[np.flatnonzero(visible)[[0, -1]]]
    stretches = int(np.clip(length_px / STRETCH_SAMPLES, *STRETCH_COUNT_RANGE))
    along = (np.arange(stretches) + 0.5) / stretches
    ends = np.stack([1 - along, along], axis=1)
    gradients, offsets_px, rad_per_px = _profiles(gray, camera, rays, stretches, reach_px)
    edges: list[Edge] = []
    for line_px in _strongest_lines(np.abs(gradients), offsets_px, ends, reach_px, tries):
        edge = _settled(gray, camera, _shifted(rays, line_px * rad_per_px), ends)
        if edge and all(np.abs(edge.rays @ old.normal).max() > rad_per_px for old in edges):
            edges.append(edge)
    return edges


def is_patterned(gray: Array, camera: Intrinsics, rays: Array) -> bool:
    """Whether bold contrast changes sign again and again, on the line or right beside it."""
    gradients = _profiles(gray, camera, rays, STRETCH_COUNT_RANGE[1], 1.0)[0]
    signs = (np.sign(line[np.abs(line) > BOLD_GRADIENT]) for line in gradients.T)
    return max(int(np.count_nonzero(np.diff(each))) for each in signs) > MAX_FLIPS


def is_ink(gray: Array, camera: Intrinsics, rays: Array) -> bool:
    """Whether the line is an ink stroke, or one side of one. A real edge separates two shades."""
    gradients, offsets_px, _ = _profiles(gray, camera, rays, 12, WIDEST_STROKE_PX)
    profile = np.median(gradients, axis=0)
    shades, boldest = np.cumsum(profile), np.abs(profile[np.abs(offsets_px) < SPREAD_PX]).max()
    level = np.abs(profile) < 2 * STROKE_RETURN * boldest
    before, after = (np.flatnonzero(level & (side * offsets_px > 1)) for side in (-1, 1))
    if boldest < BOLD_GRADIENT or not len(before) or not len(after):
        return False
    # Compare the shade next to the line, on either side, with every flat stretch of the profile on
    # the other side.
    spans = [(before[-1], end) for end in after] + [(start, after[0]) for start in before]
    return any(
        abs(shades[end] - shades[start]) < STROKE_RETURN * np.ptp(shades[start : end + 1])
        for start, end in spans
    )


def _settled(gray: Array, camera: Intrinsics, rays: Array, ends: Array) -> Edge | None:
    for _ in range(2):
        gradients, offsets_px, rad_per_px = _profiles(gray, camera, rays, len(ends), 1.0)
        line = _fit_line(np.abs(gradients), offsets_px, ends)
        if line is None:
            return None
        shifts_px, covariance_px, support = line
        rays = _shifted(rays, shifts_px * rad_per_px)
        if np.abs(shifts_px).max() < SETTLED_PX:
            break
    return Edge(rays, covariance_px * rad_per_px**2, support)


def _normal(rays: Array) -> Array:
    """Written out: for one pair of vectors, `np.cross` takes ten times as long."""
    (a, b, c), (x, y, z) = rays.tolist()
    return unit(np.array([b * z - c * y, c * x - a * z, a * y - b * x]))


def _shifted(rays: Array, across_rad: Array) -> Array:
    return unit(rays + across_rad[:, None] * _normal(rays))


def _profiles(
    gray: Array, camera: Intrinsics, rays: Array, stretches: int, reach_px: float
) -> tuple[Array, Array, float]:
    """For each stretch, the gradient across the edge at each offset from it."""
    samples = arc(rays, stretches * STRETCH_SAMPLES)
    nudge_rad = 1e-4
    pixels, beside = camera.project(np.array([samples, samples + nudge_rad * _normal(rays)]))
    across = (beside - pixels) / nudge_rad
    rad_per_px = len(across) / float(lengths(across).sum())
    half = int(np.ceil((reach_px + SPREAD_PX) / PROFILE_STEP_PX)) + 1
    offsets_px = PROFILE_STEP_PX * np.arange(-half, half + 1)
    grid = pixels.T[..., None] + (across.T * rad_per_px)[..., None] * offsets_px

    # Interpolating in floating point keeps a faint edge from being rounded away.
    columns, rows = (_span(*axis) for axis in zip(grid, gray.shape[::-1], strict=True))
    window = gray[rows, columns].astype(np.float32)
    x, y = (grid[0] - columns.start).astype(np.float32), (grid[1] - rows.start).astype(np.float32)
    values = cv2.remap(window, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    profiles = values.reshape(stretches, STRETCH_SAMPLES, -1).mean(1)
    gradients = (profiles[:, 2:] - profiles[:, :-2]) / (2 * PROFILE_STEP_PX)
    return gradients, offsets_px[1:-1], rad_per_px


def _span(places_px: Array, size_px: int) -> slice:
    """The pixels that interpolation needs along one axis of the image; at least one."""
    low = min(max(int(places_px.min()) - 2, 0), size_px - 1)
    return slice(low, max(int(places_px.max()) + 3, low) + 1)


def _strongest_lines(
    gradients: Array, offsets_px: Array, ends: Array, reach_px: float, count: int
) -> Iterator[Array]:
    """Up to `count` lines, strongest first, each as the offsets of its two ends in pixels.

    The score is the sum of √gradient, so that a faint full-length line beats bold print beside it.
    """
    choices = offsets_px[np.abs(offsets_px) <= reach_px]
    lines = choices[np.indices((len(choices),) * 2)[::-1].reshape(2, -1).T]
    places_px, each, roots = lines @ ends.T, np.arange(len(ends)), np.sqrt(gradients)
    columns = np.rint((places_px - offsets_px[0]) / PROFILE_STEP_PX).astype(int)
    for _ in range(count):
        met = roots[each, columns]
        best = met.sum(1).argmax()
        if np.mean(met[best] ** 2 > WEAKEST_GRADIENT / 2) < MIN_SUPPORT:
            return
        yield lines[best]
        roots = roots * (np.abs(offsets_px - places_px[best][:, None]) > SPREAD_PX)


def _fit_line(
    gradients: Array, offsets_px: Array, ends: Array
) -> tuple[Array, Array, float] | None:
    """Both ends' offsets, their covariance, and the share of stretches that lie on the line."""
    window = np.clip(SPREAD_PX + 0.5 - np.abs(offsets_px), 0, 1)
    energy = gradients**2 * window
    centres_px = energy @ offsets_px / np.maximum(energy.sum(1), 1e-9)
    peaks = gradients[:, np.abs(offsets_px) <= SPREAD_PX - 1].max(1)
    flanks = gradients[:, [0, -1]].mean(1)
    # Shading and texture have gradients too, but no peak.
    seen = peaks > np.maximum(WEAKEST_GRADIENT, 2 * flanks)
    fewest = max(4, MIN_SUPPORT * len(ends))
    if seen.sum() < fewest:
        return None
    kept, residuals_px = seen, centres_px - median(centres_px[seen].tolist())
    for _ in range(3):
        scatter_px = 1.48 * median(np.abs(residuals_px[seen]).tolist())
        kept = seen & (np.abs(residuals_px) < min(max(3 * scatter_px, 0.15), STRAY_PX))
        if kept.sum() < 4:
            return None
        inverse = np.linalg.inv(ends[kept].T @ ends[kept])
        shifts_px = inverse @ ends[kept].T @ centres_px[kept]
        residuals_px = centres_px - ends @ shifts_px
    on_line = int((seen & (np.abs(residuals_px) < STRAY_PX)).sum())
    if on_line < fewest:
        return None
    variance_px = (residuals_px[kept] ** 2).sum() / (kept.sum() - 2)
    return shifts_px, inverse * variance_px, on_line / len(ends)
