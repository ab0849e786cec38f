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
# As shares of the image's longer side: a cell needs a measured pixel this near, or such pixels all
# round it; and it needs a σ below this, which is a pixel in an image of 1000.
REACH_SHARE, MOST_SIGMA_SHARE = 0.04, 0.001
PARTS = (
    ("top left", "top", "top right"),
    ("left", "middle", "right"),
    ("bottom left", "bottom", "bottom right"),
)


@dataclass(frozen=True, eq=False)
class Support:
    # All that were measured.
    pixels: Array
    # On a grid over the image: 1σ of where a ray is drawn, and whether the cell is supported.
    sigmas_px: Array
    cells: Array

    @property
    def share(self) -> float:
        return float(self.cells.mean())

    @property
    def weak_parts(self) -> list[str]:
        """Of the image's ninths, those of which over a quarter is not supported."""
        return [
            name
            for names, band in zip(PARTS, np.array_split(self.cells, 3), strict=True)
            for name, part in zip(names, np.array_split(band, 3, axis=1), strict=True)
            if part.size and part.mean() < 0.75
        ]


def lens_support(
    lens: Intrinsics, project: Callable[[Array], Projection], covariance: Array, pixels: Array
) -> Support:
    """`project` gives the Jacobians of rays over the numbers whose covariance this is."""
    shape = max(round(COLUMNS * lens.height / lens.width), 3), COLUMNS
    v, u = ((np.arange(count) + 0.5) / count for count in shape)
    grid = np.stack(np.meshgrid(u * lens.width, v * lens.height), axis=-1).reshape(-1, 2)
    rays = lens.unproject(np.vstack([grid, pixels[:: len(pixels) // SAMPLED_PIXELS + 1]]))
    drawn, by_point, by_lens = (np.split(each, [len(grid)]) for each in project(rays))
    # A turn of the whole camera is no error of its lens, so the one that fits best is taken out.
    by_turn = np.split(np.vstack(by_point) @ skew(rays), [len(grid)])
    turning, bending = (each[1].reshape(-1, each[1].shape[2]) for each in (by_turn, by_lens))
    J = by_lens[0] - by_turn[0] @ np.linalg.lstsq(turning, bending, rcond=None)[0]
    sigmas_px = np.sqrt(np.einsum("nki,nki->n", J @ covariance, J))
    # σ holds only as far as the model does, and a polynomial may even fold back short of a corner.
    hull, side = cv2.convexHull(pixels.astype(np.float32)), max(lens.width, lens.height)
    inside_px = np.array([cv2.pointPolygonTest(hull, tuple(cell), True) for cell in grid.tolist()])
    cells = (inside_px > -REACH_SHARE * side) & (lengths(drawn[0] - grid) < 1.0)
    cells &= sigmas_px < MOST_SIGMA_SHARE * max(side, 1000)
    return Support(pixels, sigmas_px.reshape(shape), cells.reshape(shape))
