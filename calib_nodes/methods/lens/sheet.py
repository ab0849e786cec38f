"""Models how a real print differs from its drawing. Unmodelled, that would bias the lens."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Noise, Prior
from calib_nodes.features.faces import warp_shapes

# 1σ of scale, aspect, shear, two bows and a twist, as fractions of the print's half size. A printer
# is off by some 0.3% along the paper's feed, and a board may warp by 15 mm in a metre.
COARSE_SIGMAS = (0.003, 0.002, 0.001, 0.004, 0.004, 0.002)
# The remaining terms of a cubic polynomial for each of x, y and z. Their common scale is estimated
# from the data.
FINE_TERMS = 7 + 7 + 4
SHEET_SIGMAS = np.array([*COARSE_SIGMAS, *[3e-4] * FINE_TERMS])
SHEET_PRIOR = Prior(
    SHEET_SIGMAS, None, [None] * len(COARSE_SIGMAS) + [Noise("print")] * FINE_TERMS, True
)


def sheet_shapes(points_m: Array, half_size_m: float) -> Array:
    """The Jacobian (n, 3, terms) of the points with respect to the sheet's terms."""
    flat = points_m[:, :2] / half_size_m
    u, v = flat.T
    powers = np.column_stack([u * u, u * v, v * v, u**3, u * u * v, u * v * v, v**3])
    # Subtract the constant and linear parts, which the board's pose and the coarse terms model.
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
