"""A cloud's edges at one scale, as points with a direction: of outlines, creases and intensity."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import lengths
from calib_nodes.methods.scene.panorama import (
    BLUR_PX,
    blurred,
    picture_axes,
    rays_at,
    sample,
    splat,
)
from calib_nodes.methods.scene.steps import STRIP_SPACINGS, Steps

OUTLINES, CREASES, INTENSITY = "outlines", "creases", "intensity"
# The step at which an edge has half of its full weight. The units are a fraction of a full range
# jump, radians between the surface normals, and the logarithm of the ratio of intensities.
HALF_WEIGHT = {OUTLINES: 0.5, CREASES: 0.5, INTENSITY: 0.15}
LEAST_WEIGHT = 0.2
# Over a smaller angle, a surface's slope is lost in the noise of its ranges.
CREASE_BLUR_RAD = np.radians(0.4)
DIRECTION_BINS = 8
SURROUND_PX, MARGIN_PX = 5 * BLUR_PX, 6
# The peak of a blurred unit step's gradient, in a picture's pixels.
UNIT_STEP = 1 / (BLUR_PX * np.sqrt(2 * np.pi))


@dataclass(frozen=True, eq=False)
class Edgels:
    """In the lidar's frame. A normal is across its ray, towards the near or bright side."""

    kind: str
    points: Array
    normals: Array
    weights: Array
    # Towards the near side of an outline: of unit length on one, and zero away from any.
    inward: Array

    def select(self, keep: Array | slice) -> "Edgels":
        parts = self.points, self.normals, self.weights, self.inward
        return Edgels(self.kind, *(each[keep] for each in parts))

    def by_inset(self) -> Array:
        """(n, 3, 2): the points' Jacobian for the horizontal and vertical angles of `inset`."""
        shifts = self.inward * lengths(self.points)[:, None]
        return shifts[..., None] * [[1, 0], [1, 0], [0, 1]]

    def inset(self, angles_rad: Array) -> "Edgels":
        """Removes the beam-width bias: a grazing beam returns too, so objects look too large."""
        return replace(
            self,
            points=self.points
            + self.inward * angles_rad[[0, 0, 1]] * lengths(self.points)[:, None],
        )


def edgels_of(steps: Steps, blur_rad: float, wanted: Array) -> list[Edgels]:
    """From the `wanted` steps alone."""
    pixel_rad, angles = blur_rad / BLUR_PX, steps.angles[wanted]
    if not len(angles):
        return []
    # The picture's seam goes opposite to the steps' mean direction.
    seam = np.angle(np.exp(1j * angles[::20, 0]).sum()) - np.pi
    angles[:, 0] = (angles[:, 0] - seam) % (2 * np.pi) + seam
    corner = angles.min(axis=0) - MARGIN_PX * pixel_rad
    fields, found = _fields(steps, wanted, (angles - corner) / pixel_rad, pixel_rad), []
    for kind, field in fields.items():
        places, normals, weights = _ridges(field[..., :2] / UNIT_STEP, HALF_WEIGHT[kind])
        sizes, weighted = sample(field, places)[:, 2:].T
        inward = sample(fields[OUTLINES], places)[:, :2] / UNIT_STEP
        inward /= np.maximum(lengths(inward), HALF_WEIGHT[OUTLINES] / 2)[:, None]
        at, R = places * pixel_rad + corner, steps.R_panorama_lidar
        points, axes = (
            rays_at(*at.T) @ R * (sizes / (weighted + 1e-12))[:, None],
            picture_axes(at) @ R,
        )
        weights = _balanced(weights, normals)
        normals, inward = (np.einsum("ni,nij->nj", each, axes) for each in (normals, inward))
        found.append(Edgels(kind, points, normals, weights, inward).select(weighted > 0))
    return found


def _fields(steps: Steps, wanted: Array, pixels: Array, pixel_rad: float) -> dict[str, Array]:
    """A picture for each kind: its gradient, a weight, and that weight times the inverse range."""
    width, height = (pixels.max(axis=0) + MARGIN_PX).astype(int)
    length_px, inverse_range = steps.length_rad[wanted] / pixel_rad, steps.inverse_range[wanted]
    along, jump = np.eye(2)[steps.axis[wanted]], steps.jump[wanted]
    # A step is weighted by its strip's width. A long one locates its edge poorly, and counts less.
    width_px = min(STRIP_SPACINGS * steps.spacing_rad / pixel_rad, 1 / UNIT_STEP)
    shares = width_px / np.sqrt(1 + (length_px / (3 * BLUR_PX)) ** 4)

    def picture(columns: list[Array], used: Array, blur_px: float = BLUR_PX) -> Array:
        values = np.column_stack([column[used] for column in columns]) * shares[used, None]
        return blurred(splat(pixels[used], values, (height, width)), blur_px)

    def of_changes(change: Array) -> Array:
        # Large and near steps dominate an edge's range, so that the background does not set it.
        size = change**2 * inverse_range
        return picture([along * change[:, None], size, size * inverse_range], size > 0)

    fields = {OUTLINES: of_changes(jump)}
    if steps.intensity.any():
        fields[INTENSITY] = of_changes(steps.intensity[wanted])
    if steps.spacing_rad < CREASE_BLUR_RAD:
        parts = [along * each[:, None] for each in (length_px, steps.rise[wanted] / inverse_range)]
        sums = picture(parts, jump == 0, max(BLUR_PX, CREASE_BLUR_RAD / pixel_rad))
        spans, rises = sums[..., :2], sums[..., 2:]
        # A surface's normal means nothing beside a hole or a jump.
        whole = (np.minimum(spans[..., 0], spans[..., 1]) > 0.3) & (
            fields[OUTLINES][..., 2] < 0.1 * UNIT_STEP
        )
        whole = cv2.erode(whole.astype(np.uint8), np.ones((5, 5), np.uint8))
        ranges = picture([inverse_range**0, inverse_range], jump == 0) * whole[..., None]
        fields[CREASES] = np.dstack([_bends(rises / (spans + 1e-6) / pixel_rad), ranges])
    return fields


def _balanced(weights: Array, normals: Array) -> Array:
    """Lowers the weight of common directions, such as the horizontal edges of a street."""
    turns = np.arctan2(normals[:, 1], normals[:, 0]) / np.pi
    bins = np.rint(turns * DIRECTION_BINS).astype(int) % DIRECTION_BINS
    crowds = np.bincount(bins, weights, DIRECTION_BINS) + 1e-9
    return weights / np.sqrt(np.maximum(crowds / crowds.mean(), 1))[bins]


def _bends(slopes: Array) -> Array:
    """The direction in which the surface's normal turns fastest, times that rate.

    `slopes` is the gradient of the logarithm of the inverse range, over the two angles.
    """
    slopes = np.dstack([slopes, np.ones_like(slopes[..., 0])])
    normals = slopes / np.sqrt(cv2.transform(slopes * slopes, np.ones((1, 3))))[..., None]
    across, down = (cv2.Sobel(normals, -1, *axis, scale=1 / 8) for axis in ((1, 0), (0, 1)))
    xx, yy, xy = (
        cv2.transform(each, np.ones((1, 3)))
        for each in (across * across, down * down, across * down)
    )
    size, twice = cv2.cartToPolar(xx - yy, 2 * xy)
    return np.dstack(cv2.polarToCart(np.sqrt(size), twice / 2))


def _ridges(gradient: Array, half_weight: float) -> tuple[Array, Array, Array]:
    """Subpixel positions, normals and weights of the edges, by Canny's non-maximum suppression."""
    energy = gradient[..., 0] ** 2 + gradient[..., 1] ** 2
    # Dividing by the surround's energy suppresses foliage and noise, where every pixel is an edge.
    weights = energy / (energy + half_weight**2 + 2 * blurred(energy, SURROUND_PX))
    rows, columns = np.nonzero(weights > LEAST_WEIGHT)
    size, places = np.sqrt(energy), np.column_stack([columns, rows])
    here = size[rows, columns]
    normals = gradient[rows, columns] / here[:, None]
    ahead, behind = sample(size, places + normals), sample(size, places - normals)
    top = (here > ahead) & (here >= behind)
    offsets = (ahead - behind)[top] / (2 * (2 * here - ahead - behind)[top] + 1e-12)
    return places[top] + offsets[:, None] * normals[top], normals[top], weights[rows, columns][top]
