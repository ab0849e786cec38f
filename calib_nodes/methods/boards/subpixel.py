"""Places a target's points in an image to a fraction of a pixel, with no need of the lens."""

import numpy as np
from scipy.ndimage import map_coordinates

from calib_nodes.arrays import Array
from calib_nodes.methods.boards.printed import CORNER_SIGNS

SADDLE_STEPS = 8
# Blur brings in what lies beyond the symmetric part of the print, so only this share is used.
SADDLE_SHARE = 0.75
# Around a true saddle, at most this fraction of the variance is antisymmetric under a half turn.
MAX_ASYMMETRY = 0.1
MIN_CROSS_CORRELATION = 0.6
PROFILE_SAMPLES = 15
# The prior σ of a lens's k1.
RADIAL_SIGMA = 0.2


def homography(places: Array, pixels: Array) -> Array:
    """The homographies from `places` to `pixels`, each (..., n, 2), by the normalised DLT."""
    (a, from_places), (b, from_pixels) = _normalised(places), _normalised(pixels)
    zero = np.zeros_like(a)
    rows = np.concatenate(
        [
            np.concatenate([a, zero, -b[..., :1] * a], axis=-1),
            np.concatenate([zero, a, -b[..., 1:2] * a], axis=-1),
        ],
        axis=-2,
    )
    H = np.linalg.eigh(rows.swapaxes(-1, -2) @ rows)[1][..., 0].reshape(*a.shape[:-2], 3, 3)
    return np.linalg.inv(from_pixels) @ H @ from_places


def mapped(H: Array, places: Array) -> Array:
    """Applies homographies (..., 3, 3) to points (..., n, 2)."""
    points = places @ H[..., :2].swapaxes(-1, -2) + H[..., None, :, 2]
    return points[..., :2] / points[..., 2:]


def refine_saddles(gray: Array, H: Array, places_m: Array, reach_m: float) -> tuple[Array, Array]:
    """Finds each saddle as a centre of point symmetry. Returns the pixels, and which are valid.

    Blur and over-exposure keep that symmetry, so neither moves the point. Each point has its own
    homography, which gives its initial pixel and the perspective.
    """
    steps = (np.arange(-5, 5) + 0.5) / 5 * SADDLE_SHARE * reach_m
    offsets = np.stack(np.meshgrid(steps, steps[5:]), -1).reshape(-1, 2)
    around = np.stack([mapped(H, places_m[:, None] + sign * offsets) for sign in (1, -1)])
    start, shift = mapped(H, places_m[:, None]), np.zeros((len(H), 1, 2))
    for _ in range(SADDLE_STEPS):
        at = around + shift
        slopes = np.stack([_at(gray, at + h) - _at(gray, at - h) for h in np.eye(2) / 2], -1)
        shades = _at(gray, at)
        J, odd = slopes[0] - slopes[1], (shades[0] - shades[1])[..., None]
        step = np.linalg.solve(J.swapaxes(1, 2) @ J + 1e-3 * np.eye(2), J.swapaxes(1, 2) @ odd)
        shift -= step.swapaxes(1, 2).clip(-1.5, 1.5)
    even, cross = shades.sum(axis=0), np.sign(offsets[:, 0])
    reach_px = np.linalg.norm(around - start, axis=-1).max(axis=(0, 2))
    sound = (
        ((at >= 0) & (at <= np.array(gray.shape[::-1]) - 1)).all(axis=(0, 2, 3))
        & (np.mean(odd[..., 0] ** 2, axis=1) < MAX_ASYMMETRY * even.var(axis=1))
        & (np.abs(even @ cross) > MIN_CROSS_CORRELATION * len(cross) * even.std(axis=1))
        & (np.linalg.norm(shift[:, 0], axis=1) < 0.6 * reach_px)
    )
    return (start + shift)[:, 0], sound


def refine_marker(gray: Array, corners: Array, cells: Array) -> Array | None:
    """A marker's corners, fitted to every edge between its cells. None if too few edges show.

    Exposure shifts all edges toward the black or the white side, so that shift is estimated and
    removed. Further terms model the lens's distortion.
    """
    places, normals = _cell_edges(cells)
    along = np.linspace(-0.5, 0.5, PROFILE_SAMPLES)
    H, bend = homography(CORNER_SIGNS, corners), np.zeros(13)
    # The marker's affine map to the image, in units of a wide lens's focal length.
    stretch = CORNER_SIGNS.T @ corners / (max(gray.shape) / 2)
    moves = _bends(places, stretch)
    terms = np.column_stack([np.einsum("nik,ni->nk", moves, normals), np.ones(len(places))])
    cell_px = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).min() / len(cells)
    for width_px in (12.0, 8.0, 8.0):
        width = min(1.0, width_px / cell_px) / len(cells)
        lines = (places + moves @ bend)[:, None] + width * along[:, None] * normals[:, None]
        rises = np.diff(_at(gray, mapped(H, lines)), axis=1)
        seen = rises.sum(axis=1) > max(np.median(rises.sum(axis=1)) / 2, 1.0)
        if seen.mean() < 0.6:
            return None
        strengths = rises[seen].clip(0) ** 2
        offsets = width * strengths @ (along[1:] + along[:-1]) / 2 / strengths.sum(axis=1)
        bend = _fitted(terms[seen], offsets + terms[seen, :-1] @ bend, width / 10)[:-1]
    return mapped(H, CORNER_SIGNS + _bends(CORNER_SIGNS, stretch) @ bend)


def _fitted(terms: Array, offsets: Array, sigma: float) -> Array:
    """A robust linear fit. The cubic term has a prior, as a small marker does not determine it."""
    prior, weights = np.diag([1e-9] * 12 + [RADIAL_SIGMA**-2, 1e-9]), np.ones(len(terms))
    for _ in range(4):
        weighted = terms.T * weights / sigma**2
        fit = np.linalg.solve(weighted @ terms + prior, weighted @ offsets)
        residuals = np.abs(offsets - terms @ fit)
        # The three samples on each cell's edge share their error, so σ is enlarged by √3.
        sigma = 2.5 * float(np.median(residuals)) + 1e-9
        weights = 1 / (1 + (residuals / (2 * sigma)) ** 2)
    return fit


def _cell_edges(cells: Array) -> tuple[Array, Array]:
    """Sample points on the cell edges of a unit marker, and each one's normal toward white."""
    black, places, normals = np.pad(cells, 1).astype(int), [], []
    for axis, way in ((1, np.array([1.0, 0.0])), (0, np.array([0.0, 1.0]))):
        falls = -np.diff(black, axis=axis)
        middles = np.argwhere(falls)[:, ::-1] - 0.5 + way / 2
        for aside in (-0.2, 0.0, 0.2):
            places.append((middles + aside * way[::-1]) / len(cells) - 0.5)
            normals.append(np.outer(falls[falls != 0], way))
    return np.vstack(places), np.vstack(normals)


def _bends(places: Array, stretch: Array) -> Array:
    """(n, 2, 13): any quadratic displacement, and the cubic one of a lens's radial distortion."""
    x, y = places.T
    quadratic = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    cubic = places * np.sum((places @ stretch) ** 2, axis=1, keepdims=True)
    return np.dstack([np.kron(np.eye(2), quadratic[:, None]), cubic])


def _at(gray: Array, pixels: Array) -> Array:
    rows_columns = np.moveaxis(pixels, -1, 0)[::-1]
    return np.asarray(map_coordinates(gray, rows_columns, float, order=1, mode="nearest"))


def _normalised(points: Array) -> tuple[Array, Array]:
    mean = points.mean(axis=-2, keepdims=True)
    scale = 1 / ((points - mean).std(axis=(-1, -2), keepdims=True) + 1e-12)
    matrix = np.eye(3) * scale
    matrix[..., :2, 2], matrix[..., 2, 2] = -(mean * scale)[..., 0, :], 1.0
    return np.concatenate([(points - mean) * scale, np.ones_like(points[..., :1])], -1), matrix
