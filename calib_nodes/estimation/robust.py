"""The robust kernel: dynamic covariance scaling (Agarwal et al., ICRA 2013)."""

import numpy as np

from calib_nodes.arrays import Array

# A mean square up to this, which is 2σ, keeps its full weight.
INLIER_SQUARE = 4.0
# The weight at 3.7σ. A measurement with a lower weight is reported as an outlier.
OUTLIER_WEIGHT = 0.2


def robust_weights(squares: Array) -> Array:
    return np.minimum(1.0, 2 * INLIER_SQUARE / (INLIER_SQUARE + squares)) ** 2


def robust_costs(squares: Array) -> Array:
    """The function whose derivative is `robust_weights`."""
    capped = INLIER_SQUARE * (3 * squares - INLIER_SQUARE) / (squares + INLIER_SQUARE)
    return np.where(squares < INLIER_SQUARE, squares, capped)


def median_square(block: int) -> float:
    """The median of χ²(block) / block, by the Wilson-Hilferty approximation."""
    return (1 - 2 / (9 * block)) ** 3


def kept_variance(block: int) -> float:
    """The robustly weighted mean square of unit Gaussian noise. The kernel biases it below 1."""
    squares = np.linspace(1e-4, 8, 2000) ** 2
    density = squares ** (block / 2 - 0.5) * np.exp(-block * (squares - 1) / 2)
    weights = density * robust_weights(squares)
    return float(weights @ squares / weights.sum())
