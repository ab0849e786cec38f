"""Residual distortion that the lens model has no term for. It is estimated, but not reported.

The principal point is observable only through how the image bends, so these errors limit how well
it can be known.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Noise, Prior
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.rig.camera_model import GIVES_WAY, LENS_NOISE, LENS_SIGMAS

# The variable holds the horizontal displacement's terms, then the vertical one's. Each set is a
# thin-prism term and the heights of Gaussian bumps on a grid over the image, as fractions of the
# image's half-diagonal. The grid must be finer than a moulded lens's ripples, or what it misses
# would bias the lens parameters.
RIPPLES, BUMPS = Key("ripples", "camera"), 108
# A tilted lens element causes both thin-prism and tangential distortion (Weng et al., 1992). So
# where ripples are estimated, the two share one variance component.
DECENTERING_NOISE = Noise("decentering", 0.3)
LENS_PRIOR = Prior(
    LENS_SIGMAS,
    noise=[LENS_NOISE, None, *[LENS_NOISE] * 5, *[DECENTERING_NOISE] * 2],
    heavy_tailed=[*GIVES_WAY[:-2], False, False],
)
# A moulded lens has ripples about as large as a calibration's residual. The data rescales this.
RIPPLE_PRIOR = Prior(
    [LENS_SIGMAS[-1], *[2.5e-4] * BUMPS], noise=[DECENTERING_NOISE, *[Noise("ripples")] * BUMPS]
)


def ripple_terms_px(lens: Intrinsics, pixels: Array) -> Array:
    """(n, 1 + BUMPS): each pixel's displacement per unit of each term."""
    size = np.array([lens.width, lens.height])
    rows = min(
        (4, 6, 9, 12, 18), key=lambda count: abs(np.log(size[0] / size[1] * count**2 / BUMPS))
    )
    across, down = (
        np.exp(-((place[:, None] * (count - 1) - np.arange(count)) ** 2))
        for place, count in zip((pixels / size).T, (BUMPS // rows, rows), strict=True)
    )
    corner_px = np.hypot(*size) / 2
    prism = np.sum((pixels - size / 2) ** 2, axis=1) / corner_px**2
    bumps = (across[:, :, None] * down[:, None]).reshape(-1, BUMPS)
    return corner_px * np.column_stack([prism, bumps])
