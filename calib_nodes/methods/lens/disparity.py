"""A stereo pair's own cloud, by semi-global matching, and how far a lidar's lies from it."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import invert, lengths, transform
from calib_nodes.geometry.rectification import Rectified, rectify
from calib_nodes.geometry.shadows import unshadowed
from calib_nodes.sensors.frames import Image, shrink_for

MATCHED_WIDTH_PX, BLOCK_PX, MOST_DISPARITIES = 800, 7, 256
# With less disparity, half a pixel of noise is over a tenth of the distance.
LEAST_DISPARITY_PX = 4.0
MIN_POINTS, AGREE_PX = 50, 3.0


@dataclass(frozen=True, eq=False)
class StereoCloud:
    # In the lidar's frame.
    points: Array
    rgb: Array
    # For each lidar point that both cameras see: its range from the camera, the stereo range minus
    # that range, and the measured disparity minus the one that the point predicts.
    ranges_m: Array
    gaps_m: Array
    gaps_px: Array


def stereo_cloud(
    images: tuple[Image, Image], T_second_first: Array, T_first_lidar: Array, lidar_points: Array
) -> StereoCloud | None:
    """None if the cameras are no stereo pair, or share too little with the lidar."""
    shrink = shrink_for(images[0].intrinsics.width, MATCHED_WIDTH_PX)
    lenses = [image.intrinsics.shrunk(shrink) for image in images]
    if (pair := rectify(lenses[0], lenses[1], T_second_first)) is None:
        return None
    left = int(pair[0].P[:, 3].any())
    T_left_lidar = T_second_first @ T_first_lidar if left else T_first_lidar
    lens = Intrinsics(lenses[0].width, lenses[0].height, pair[left].P[:, :3])
    lens, shift = replace(lens, R_image_camera=pair[left].R), -pair[1 - left].P[:2, 3]
    points = transform(T_left_lidar, lidar_points)
    pixels, seen = lens.project_visible(points)
    points, pixels = points[seen], np.rint(pixels[seen]).astype(int)
    if len(points) < MIN_POINTS:
        return None
    expected_px = shift.sum() / (points @ lens.R_image_camera[2])
    maps = [_source_pixels(lenses[k], pair[k]) for k in (left, 1 - left)]
    grays = [images[k].pixels.gray(shrink) for k in (left, 1 - left)]
    count = min(16 * int(1.5 * np.quantile(expected_px, 0.99) / 16 + 2), MOST_DISPARITIES)
    disparities = _matched(grays, maps, count, is_upright=bool(shift[1]))
    found_px = disparities[pixels[:, 1], pixels[:, 0]]
    met = (found_px > 0) & (expected_px > LEAST_DISPARITY_PX)
    met &= unshadowed(pixels, lengths(points), lens.focal_px)
    if met.sum() < MIN_POINTS:
        return None
    v, u = np.nonzero(disparities > LEAST_DISPARITY_PX)
    rays = np.column_stack([u, v, np.ones(len(u))]) @ np.linalg.inv(lens.K).T @ lens.R_image_camera
    own = transform(invert(T_left_lidar), rays * (shift.sum() / disparities[v, u])[:, None])
    column, row = (shrink * maps[0][v, u] + (shrink - 1) / 2).astype(int).T
    bgr, ranges_m = images[left].pixels.bgr(), lengths(points[met])
    rgb = bgr[row.clip(0, len(bgr) - 1), column.clip(0, bgr.shape[1] - 1), ::-1]
    gaps_m = ranges_m * (expected_px[met] / found_px[met] - 1)
    return StereoCloud(own, rgb, ranges_m, gaps_m, shrink * (found_px - expected_px)[met])


def _source_pixels(lens: Intrinsics, rectified: Rectified) -> Array:
    """For each rectified pixel, where it lies in the camera's image. -1 if it lies outside."""
    grid = np.stack(np.meshgrid(np.arange(lens.width), np.arange(lens.height), [1.0]), -1)[:, :, 0]
    pixels, seen = lens.project_visible(grid @ np.linalg.inv(rectified.P[:, :3]).T @ rectified.R)
    return np.where(seen[..., None], pixels, -1.0).astype(np.float32)


def _matched(grays: list[Array], maps: list[Array], count: int, is_upright: bool) -> Array:
    """Disparities in the left or upper image. They are negative where there is no sure match."""
    first, second = (
        cv2.remap(gray, where[..., 0], where[..., 1], cv2.INTER_LINEAR)
        for gray, where in zip(grays, maps, strict=True)
    )
    # The penalties for a step in disparity are those of OpenCV's manual.
    penalties = 8 * BLOCK_PX**2, 32 * BLOCK_PX**2
    sgbm = cv2.StereoSGBM_create(0, count, BLOCK_PX, *penalties, 1, 31, 10, 100, 2)  # type: ignore[attr-defined]
    first, second = (image.T if is_upright else image for image in (first, second))
    # The matcher skips as many columns on the left as it has disparities.
    padded = [np.pad(image, ((0, 0), (count, 0))) for image in (first, second)]
    # The matcher sweeps from the top down, so its disparity lags on a slope such as a floor. On the
    # flipped image it lags the other way, and the mean cancels the bias.
    down, up = (sgbm.compute(*(each[::way].copy() for each in padded))[::way] for way in (1, -1))
    down, up = down[:, count:] / 16, up[:, count:] / 16
    found = np.where(
        (np.minimum(down, up) > 0) & (abs(down - up) < AGREE_PX), (down + up) / 2, -1.0
    )
    found[found > np.arange(found.shape[1])] = -1.0
    return np.where(maps[0][..., 0] < 0, -1.0, found.T if is_upright else found)
