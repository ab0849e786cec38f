"""How a real print differs from its drawing. Left out, these errors would bend the lens."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Noise, Prior
from calib_nodes.features.faces import warp_shapes

# All as shares of the print's half size. A printer is off by some 0.3% along the paper's feed, and
# a board may warp by 15 mm in a metre. So: scale, aspect and shear; two bows and a twist.
COARSE_SIGMAS = (0.003, 0.002, 0.001, 0.004, 0.004, 0.002)
# Then the rest of a cubic polynomial along each axis. The data shows their common size.
FINE_TERMS = 7 + 7 + 4
SHEET_SIGMAS = np.array([*COARSE_SIGMAS, *[3e-4] * FINE_TERMS])
SHEET_PRIOR = Prior(
    SHEET_SIGMAS, None, [None] * len(COARSE_SIGMAS) + [Noise("print")] * FINE_TERMS, True
)


def sheet_shapes(points_m: Array, half_size_m: float) -> Array:
    """(n, 3, terms): how far a unit of each term moves these points."""
    flat = points_m[:, :2] / half_size_m
    u, v = flat.T
    powers = np.column_stack([u * u, u * v, v * v, u**3, u * u * v, u * v * v, v**3])
    # Less their constant and linear parts, which are the board's place and the coarse terms.
    powers -= np.column_stack([1 / 3 + 0 * u, 0 * u, 1 / 3 + 0 * u, 0.6 * u, v / 3, u / 3, 0.6 * v])
    shapes = np.zeros((len(flat), 3, len(SHEET_SIGMAS)))
    shapes[:, :2, 0], shapes[:, :2, 1], shapes[:, :2, 2] = (
        flat,
        flat * [0.5, -0.5],
        flat[:, ::-1] / 2,
    )
    shapes[:, 2, 3:6] = warp_shapes(flat, 1.0)
    shapes[:, 0, 6:13], shapes[:, 1, 13:20], shapes[:, 2, 20:] = powers, powers, powers[:, 3:]
    return half_size_m * shapes
