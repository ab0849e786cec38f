"""What a still cloud and its image should have in common, as points that look up a picture.

Two cues: the lidar's intensity against the image's brightness, and its jumps in depth against the
image's edges. Both are local contrasts, so shadows, haze and the fall of intensity with range
drop out. The pictures run over azimuth and elevation, which takes the lens out of every search.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import lengths, transform
from calib_nodes.geometry.shadows import unshadowed
from calib_nodes.sensors.frames import Scan, View

MAX_ELEVATION_RAD = np.radians(60.0)
PIXELS_PER_BLUR = 2.0
# Contrast is taken against a surround of this width.
SURROUND_PX = 8.0
FAINTEST_GRAY = 2.0
JUMP_SHARE, JUMP_M, GAP_STEPS = 0.15, 0.3, 4.0
ROW_RAD = np.radians(0.4)
MIN_CUE_POINTS = 60
# Nearer returns are mostly of the vehicle itself. A centimetre moves them so far across the
# picture that a few would settle the translation, on whatever they happened to fall.
NEAREST_M = 1.0


@dataclass(frozen=True, eq=False)
class Cue:
    """`weights` have unit norm, so that a chance match scores about the same for any cue."""

    kind: str
    points: Array
    weights: Array
    picture: Array
    pixel_rad: float

    def pixels(self, T_camera_lidar: Array) -> Array:
        return panorama_pixels(
            transform(T_camera_lidar, self.points), self.picture.shape, self.pixel_rad
        )

    def select(self, keep: Array) -> "Cue":
        return replace(self, points=self.points[keep], weights=self.weights[keep])

    def jacobian(self, T_camera_lidar: Array) -> Array:
        """Of `pixels` over the points in the camera's frame: (n, 2, 3)."""
        x, y, z = transform(T_camera_lidar, self.points).T
        level = np.hypot(x, z)
        azimuth = np.stack([z, 0 * y, -x], axis=1) / (level**2)[:, None]
        elevation = (
            np.stack([-x * y, level**2, -z * y], axis=1) / (level * (level**2 + y**2))[:, None]
        )
        return np.stack([azimuth, elevation], axis=1) / self.pixel_rad

    def looked_up(self, T_camera_lidar: Array) -> Array:
        return sample(self.picture, self.pixels(T_camera_lidar))


def panorama_pixels(points: Array, shape: tuple[int, ...], pixel_rad: float) -> Array:
    x, y, z = points.T
    angles = np.stack([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))], axis=1)
    return angles / pixel_rad + (np.array(shape[1::-1]) - 1) / 2


def sample(picture: Array, pixels: Array) -> Array:
    """Bilinear, and zero outside."""
    padded = np.zeros((-len(pixels) % 1024 + len(pixels), 2), np.float32)
    padded[: len(pixels)] = pixels
    values = cv2.remap(picture, padded.reshape(-1, 1024, 2), None, cv2.INTER_LINEAR)
    return values.ravel()[: len(pixels)]


def find_cues(
    view: View, T_camera_lidar: Array, blur_rad: float, margin_rad: float, max_points: int
) -> list[Cue]:
    """Of the points within `margin_rad` of the picture. Empty if it is blank or they are few."""
    pixel_rad = blur_rad / PIXELS_PER_BLUR
    gray, valid = _panorama(view, pixel_rad, margin_rad)
    points = transform(T_camera_lidar, view.scan.points)
    pixels = panorama_pixels(points, gray.shape, pixel_rad)
    in_picture = ((pixels >= 0) & (pixels < np.array(gray.shape[::-1]) - 1)).all(axis=1)
    inside = np.flatnonzero(in_picture & (lengths(points) > NEAREST_M))
    scan, pixels = view.scan.select(inside), pixels[inside]
    if len(inside) < MIN_CUE_POINTS or gray[valid].std() < FAINTEST_GRAY:
        return []
    seen = unshadowed(pixels, lengths(points[inside]), 1 / pixel_rad)
    blurred = _blur(gray, valid, PIXELS_PER_BLUR)
    rows, along = _rows(scan, pixels * pixel_rad)
    cues = []
    if scan.intensity is not None:
        # Each ring has a gain of its own, so with rings only the contrast along one counts.
        ring = None if scan.ring is None else (rows[seen], along)
        weights = _point_contrast(pixels[seen], scan.intensity[seen], gray.shape, ring)
        picture = _contrast(blurred, valid, FAINTEST_GRAY, None if ring is None else along)
        cues.append(("intensity", scan.points[seen], weights, picture))
    edge_points = _depth_edges(scan.points, rows, pixels[:, along])
    picture = _contrast(
        np.abs(np.gradient(blurred, axis=1 - along)), valid, FAINTEST_GRAY / 8, along
    )
    cues.append(("depth edges", edge_points, np.ones(len(edge_points)), picture))
    return [_thinned(*cue, pixel_rad, max_points) for cue in cues if len(cue[1]) >= MIN_CUE_POINTS]


def _thinned(
    kind: str, points: Array, weights: Array, picture: Array, pixel_rad: float, max_points: int
) -> Cue:
    """Keeps the points of most contrast, with the chance of each in proportion."""
    sizes = np.abs(weights)
    chances = np.minimum(sizes * max_points / max(float(sizes.sum()), 1e-9), 1.0)
    kept = np.random.default_rng(0).random(len(sizes)) < chances
    weights = weights[kept] / chances[kept]
    return Cue(
        kind, points[kept], weights / max(float(np.linalg.norm(weights)), 1e-9), picture, pixel_rad
    )


def _panorama(view: View, pixel_rad: float, margin_rad: float) -> tuple[Array, Array]:
    lens = view.image.intrinsics
    border = np.linspace([0, 0], [lens.width - 1, lens.height - 1], 9)
    rays = lens.unproject(np.stack(np.meshgrid(*border.T), axis=-1).reshape(-1, 2))
    reach = np.abs(panorama_pixels(rays, (1, 1), 1.0)).max(axis=0) + margin_rad
    halves = np.ceil(np.minimum(reach, [np.pi, MAX_ELEVATION_RAD]) / pixel_rad).astype(int)
    azimuth, elevation = np.meshgrid(*(pixel_rad * np.arange(-half, half + 1) for half in halves))
    level = np.cos(elevation)
    rays = np.stack([level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)], axis=-1)
    pixels, valid = lens.project_visible(rays, 1.0)
    gray: Array = view.image.pixels.gray().astype(np.float32)
    gray = cv2.GaussianBlur(gray, (0, 0), max(0.5 * pixel_rad * lens.focal_px, 0.1))
    return cv2.remap(gray, pixels.astype(np.float32), None, cv2.INTER_LINEAR), valid


def _blur(values: Array, weights: Array, sigma_px: float, along: int | None = None) -> Array:
    """The weighted mean about each pixel, or only along one image axis."""
    across, down = (sigma_px if along in (None, axis) else 1e-3 for axis in (0, 1))
    total, count = (
        cv2.GaussianBlur(part.astype(np.float32), (0, 0), across, sigmaY=down)
        for part in (values * weights, weights)
    )
    return total / np.maximum(count, 1e-6)


def _contrast(values: Array, valid: Array, faintest: float, along: int | None) -> Array:
    detail = (values - _blur(values, valid, SURROUND_PX, along)) * valid
    usual = np.mean(detail[valid] ** 2)
    contrast = detail / np.sqrt(_blur(detail**2, valid, 2 * SURROUND_PX) + usual / 2 + faintest**2)
    return (contrast / max(float(contrast[valid].std()), 1e-6)).astype(np.float32)


def _point_contrast(
    pixels: Array, values: Array, shape: tuple[int, ...], ring: tuple[Array, int] | None
) -> Array:
    def surround(
        of: Array, places: Array, size: tuple[int, ...], sigma_px: float, along: int | None = None
    ) -> Array:
        cells = np.ravel_multi_index(tuple(np.rint(places[:, ::-1]).astype(int).T), size)
        counts = np.bincount(cells, minlength=int(np.prod(size)))
        means = np.bincount(cells, of, counts.size) / np.maximum(counts, 1)
        return _blur(means.reshape(size), counts.reshape(size), sigma_px, along).ravel()[cells]

    if ring is None:
        detail = values - surround(values, pixels, shape, SURROUND_PX)
    else:
        places = np.column_stack([pixels[:, ring[1]], ring[0]])
        detail = values - surround(values, places, (ring[0].max() + 1, max(shape)), SURROUND_PX, 0)
    usual = np.median(detail**2) * 4 + 1e-9
    contrast = detail / np.sqrt(surround(detail**2, pixels, shape, 2 * SURROUND_PX) + usual)
    # Where rings crowd, as near the horizon, many points say the same thing.
    counts = np.histogram2d(pixels[:, 1], pixels[:, 0], shape, [(0, side) for side in shape])[0]
    crowding = sample(
        cv2.GaussianBlur(counts.astype(np.float32), (0, 0), 2 * PIXELS_PER_BLUR), pixels
    )
    return contrast.clip(-3, 3) / (crowding + 1e-3) ** 0.75


def _rows(scan: Scan, angles: Array) -> tuple[Array, int]:
    """Each point's ring, or its strip of the picture; and the image axis that these run along."""
    if scan.ring is None:
        return np.rint(angles[:, 1] / ROW_RAD), 0
    return scan.ring, int(
        np.ptp(angles[scan.ring == np.bincount(scan.ring).argmax()], axis=0).argmax()
    )


def _depth_edges(points: Array, rows: Array, places: Array) -> Array:
    """The near side of each jump or gap along a row."""
    order = np.lexsort((places, rows))
    points, ranges = points[order], np.linalg.norm(points[order], axis=1)
    steps, same_row = np.diff(places[order]), np.diff(rows[order]) == 0
    if not same_row.any():
        return points[:0]
    gap = same_row & (steps > GAP_STEPS * np.quantile(steps[same_row], 0.75))
    rise = np.diff(ranges) / np.maximum(JUMP_M, JUMP_SHARE * np.minimum(ranges[1:], ranges[:-1]))
    # Leaves jump at every step. A solid thing is smooth on its other side.
    smooth = same_row & ~gap & (np.abs(rise) < 0.25)
    ends = (same_row & (gap | (rise > 1)))[1:] & smooth[:-1]
    starts = (same_row & (gap | (rise < -1)))[:-1] & smooth[1:]
    return points[1:-1][ends | starts]
