"""Draws a scene through any lens, face by face from back to front.

A face's share of a pixel comes from the pixel's angle to the face's edges, so an edge lies
exactly where it belongs, to a small fraction of a pixel.
"""

from collections.abc import Iterator
from functools import lru_cache

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import skew, unit
from calib_nodes.simulation.depth_order import back_to_front
from calib_nodes.simulation.solids import Scene, Solid

EDGE_WIDTH_PX = 1.5
EDGE_ON_SINE = 0.1
# Faces are first looked for at the centres of tiles of this size.
TILE_PX = 16

Window = tuple[slice, slice]


def render(scene: Scene, intrinsics: Intrinsics, T_world_camera: Array, colour: bool) -> Array:
    """A noiseless float32 image, 0 to 255: BGR, or grey, which is quicker.

    `T_world_camera` is a stack: one pose, or under a rolling shutter several, evenly spaced from
    the image's top to its bottom.
    """
    eye = T_world_camera[0, :3, 3]
    size = (intrinsics.height, intrinsics.width)
    image = np.zeros((*size, 3) if colour else size, np.float32)
    apart = scene.furniture + scene.targets
    far_first = sorted(apart, key=lambda solid: -np.linalg.norm(solid.centre - eye))
    for solid in (scene.room, *back_to_front(scene.fittings, eye), *far_first):
        pictures = solid.pictures_bgr if colour else solid.pictures_gray
        layers = []
        for face, bounds, window in _faces_in_view(solid, intrinsics, T_world_camera):
            cover, paint = _paint(pictures[face], bounds, intrinsics, window)
            if scene.fittings:
                _trim(cover, solid.face_vertices[face], intrinsics, T_world_camera, window)
            layers.append((window, cover, paint))
        # A solid's faces go on as one layer, or the background would show through its seams.
        if layers and solid is not scene.room:
            _erase_behind(image, [(window, cover) for window, cover, _ in layers])
        for window, cover, paint in layers:
            image[window] += paint * (cover[..., None] if colour else cover)
    return image


def _faces_in_view(
    solid: Solid, intrinsics: Intrinsics, T_world_camera: Array
) -> Iterator[tuple[int, Array, Window]]:
    """Each visible face, its bounds and its pixel window.

    The bounds are, for each pose, the four planes through the eye and one of the face's edges.
    """
    eyes = (T_world_camera[:, :3, 3] - solid.corner) @ solid.shares_per_m.T
    rates = solid.shares_per_m @ T_world_camera[:, :3, :3]
    inside = bool(((eyes > 0) & (eyes < 1)).all())
    tile_rays = _rays(intrinsics)[1]
    if not inside and _is_out_of_view(solid, intrinsics, T_world_camera[0]):
        return
    for face in range(6):
        axis, side = divmod(face, 2)
        gaps = side - eyes[:, axis, None]
        if not inside and (gaps >= 0 if side else gaps <= 0).any():
            continue
        # Where a ray meets the face, each face coordinate is a ratio of two linear forms of the
        # ray.
        whole = rates[:, axis] * np.sign(gaps)
        u, v = (
            eyes[:, k % 3, None] * whole + abs(gaps) * rates[:, k % 3] for k in (axis + 1, axis + 2)
        )
        bounds = np.stack([u, whole - u, v, whole - v], axis=1)
        ends = bounds if len(bounds) < 3 else bounds[[0, -1]]
        normals = ends / np.linalg.norm(ends, axis=2, keepdims=True)
        reach = -TILE_PX / intrinsics.focal_px
        near = np.any([(tile_rays @ each.T > reach).all(axis=-1) for each in normals], axis=0)
        x, y, width, height = (TILE_PX * n for n in cv2.boundingRect(near.view(np.uint8)))
        if width:
            yield face, bounds, np.s_[y : y + height, x : x + width]


def _is_out_of_view(solid: Solid, intrinsics: Intrinsics, T_world_camera: Array) -> bool:
    """A quick test: all of it lies behind a camera that sees well under a half sphere."""
    depths_m = (solid.vertices - T_world_camera[:3, 3]) @ T_world_camera[:3, 2]
    return bool(depths_m.max() < 0 and _rays(intrinsics)[1][..., 2].min() > 0.2)


def _paint(
    picture: Array, bounds: Array, intrinsics: Intrinsics, window: Window
) -> tuple[Array, Array]:
    """How much of each pixel the face covers, and its colour there."""
    rays = _rays(intrinsics)[0][:, window[0], window[1]]
    scales = intrinsics.focal_px / EDGE_WIDTH_PX / np.linalg.norm(bounds, axis=2, keepdims=True)
    rows, columns = picture.shape[:2]
    whole = bounds[:, 0] + bounds[:, 1]
    to_texels = [bounds[:, 0] * columns - whole / 2, bounds[:, 2] * rows - whole / 2, whole]
    forms = np.hstack([bounds * scales, np.stack(to_texels, axis=1)])
    phases = (np.arange(intrinsics.height)[window[0], None, None] + 0.5) / intrinsics.height
    steps = phases * (len(forms) - 1)
    before, after = (forms[near(steps.ravel()).astype(int)] for near in (np.floor, np.ceil))
    by_row = (before + steps % 1 * (after - before)).astype(np.float32)
    values = np.empty((7, *rays.shape[1:]), np.float32)
    np.matmul(by_row, rays.swapaxes(0, 1), out=values.swapaxes(0, 1))
    depths, texels, divisor = values[:4], values[4:6], values[6]
    texels /= np.maximum(divisor, 1e-4, out=divisor)
    np.clip(texels, -1, max(rows, columns), out=texels)
    np.clip(depths, -0.5, 0.5, out=depths)
    cover = np.maximum(depths[0] + depths[1], 0) * np.maximum(depths[2] + depths[3], 0)
    paint = cv2.remap(
        picture, texels[0], texels[1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    return cover, paint


def _trim(
    cover: Array, vertices: Array, intrinsics: Intrinsics, T_world_camera: Array, window: Window
) -> None:
    """Cuts a face that is seen edge-on to the bounding box of its vertices.

    Its four bounds nearly coincide, so their soft sides run on past its ends as a faint line.
    That is lost among posters, but the walls of a fitted room are plain.
    """
    seen = (vertices - T_world_camera[:, None, :3, 3]) @ T_world_camera[:, :3, :3]
    first, second, third, _ = seen[0]
    normal = unit(skew(second - first) @ (third - first))
    if seen[..., 2].min() <= 0 or abs(normal @ unit(first)) > EDGE_ON_SINE:
        return
    rays = _rays(intrinsics)[0][:, window[0], window[1]]
    margin = EDGE_WIDTH_PX / intrinsics.focal_px
    for axis in (0, 1):
        slopes = seen[..., axis] / seen[..., 2]
        cover *= rays[axis] > float(slopes.min()) * rays[2] - margin
        cover *= rays[axis] < float(slopes.max()) * rays[2] + margin


def _erase_behind(image: Array, covers: list[tuple[Window, Array]]) -> None:
    behind = [image[window].copy() for window, _ in covers]
    for (window, cover), old in zip(covers, behind, strict=True):
        image[window] -= old * (cover[..., None] if image.ndim == 3 else cover)


@lru_cache(maxsize=4)
def _rays(intrinsics: Intrinsics) -> tuple[Array, Array]:
    """Each pixel's ray, as (3, rows, columns), and each tile's, as (rows, columns, 3)."""
    pixels = np.stack(np.meshgrid(np.arange(intrinsics.width), np.arange(intrinsics.height)), -1)
    tiles = pixels[::TILE_PX, ::TILE_PX] + (TILE_PX - 1) / 2
    rays = np.moveaxis(intrinsics.unproject(pixels), -1, 0)
    return np.ascontiguousarray(rays, np.float32), intrinsics.unproject(tiles)
