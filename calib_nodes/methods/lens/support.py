"""Where in the image the data supports a lens, and where it is only extrapolated."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths, skew
from calib_nodes.rig.camera_model import Projection

COLUMNS, SAMPLED_PIXELS = 32, 500
# Fractions of the image's longer side. A supported cell lies within REACH_SHARE of the convex hull
# of the measured pixels, and has a σ below MOST_SIGMA_SHARE: 1 px in an image of 1000 px.
REACH_SHARE, MOST_SIGMA_SHARE = 0.04, 0.001
PARTS = (
    ("top left", "top", "top right"),
    ("left", "middle", "right"),
    ("bottom left", "bottom", "bottom right"),
)


@dataclass(frozen=True, eq=False)
class Support:
    # All the pixels that were measured.
    pixels: Array
    # On a grid over the image: 1σ of a ray's projection, and whether the cell is supported.
    sigmas_px: Array
    cells: Array

    @property
    def share(self) -> float:
        return float(self.cells.mean())

    @property
    def weak_parts(self) -> list[str]:
        """The names of the image's ninths in which over a quarter of the cells are unsupported."""
        return [
            name
            for names, band in zip(PARTS, np.array_split(self.cells, 3), strict=True)
            for name, part in zip(names, np.array_split(band, 3, axis=1), strict=True)
            if part.size and part.mean() < 0.75
        ]


def lens_support(
    lens: Intrinsics, project: Callable[[Array], Projection], covariance: Array, pixels: Array
) -> Support:
    """`covariance` is that of the lens parameters for which `project` gives Jacobians."""
    shape = max(round(COLUMNS * lens.height / lens.width), 3), COLUMNS
    v, u = ((np.arange(count) + 0.5) / count for count in shape)
    grid = np.stack(np.meshgrid(u * lens.width, v * lens.height), axis=-1).reshape(-1, 2)
    rays = lens.unproject(np.vstack([grid, pixels[:: len(pixels) // SAMPLED_PIXELS + 1]]))
    drawn, by_point, by_lens = (np.split(each, [len(grid)]) for each in project(rays))
    # A rotation of the whole camera is no lens error, so subtract the best-fitting rotation.
    by_turn = np.split(np.vstack(by_point) @ skew(rays), [len(grid)])
    turning, bending = (each[1].reshape(-1, each[1].shape[2]) for each in (by_turn, by_lens))
    J = by_lens[0] - by_turn[0] @ np.linalg.lstsq(turning, bending, rcond=None)[0]
    sigmas_px = np.sqrt(np.einsum("nki,nki->n", J @ covariance, J))
    # σ is valid only where the model is, so also require data nearby. A distortion polynomial may
    # even fold back before it reaches a corner.
    hull, side = cv2.convexHull(pixels.astype(np.float32)), max(lens.width, lens.height)
    inside_px = np.array([cv2.pointPolygonTest(hull, tuple(cell), True) for cell in grid.tolist()])
    cells = (inside_px > -REACH_SHARE * side) & (lengths(drawn[0] - grid) < 1.0)
    cells &= sigmas_px < MOST_SIGMA_SHARE * max(side, 1000)
    return Support(pixels, sigmas_px.reshape(shape), cells.reshape(shape))
