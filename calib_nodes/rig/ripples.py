"""The errors of a lens that its model has no term for. They are estimated, but not reported.

A lens's centre shows only in how the image bends, so they limit how well it can be known.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Noise, Prior
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.rig.camera_model import GIVES_WAY, LENS_NOISE, LENS_SIGMAS

# For the shift to the right, and then for that down: a thin-prism term, and the heights of
# Gaussian bumps on a grid over the image. Each is a share of the distance to the image's corner.
# The grid must be finer than a moulded lens's ripples. What it misses would bend the lens instead.
RIPPLES, BUMPS = Key("ripples", "camera"), 108
# A tilted element gives thin-prism and tangential terms alike (Weng et al., 1992), so beside these
# the lens has a prior in which the two share one size.
DECENTERING_NOISE = Noise("decentering", 0.3)
LENS_PRIOR = Prior(
    LENS_SIGMAS,
    noise=[LENS_NOISE, None, *[LENS_NOISE] * 5, *[DECENTERING_NOISE] * 2],
    heavy_tailed=[*GIVES_WAY[:-2], False, False],
)
# A moulded lens leaves ripples of about a calibration's residual. The data shows their real size.
RIPPLE_PRIOR = Prior(
    [LENS_SIGMAS[-1], *[2.5e-4] * BUMPS], noise=[DECENTERING_NOISE, *[Noise("ripples")] * BUMPS]
)


def ripple_terms_px(lens: Intrinsics, pixels: Array) -> Array:
    """(n, 1 + BUMPS): how far a unit of each term shifts these pixels."""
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
