"""Tests a stated σ from both sides: the errors may be neither far larger nor far smaller."""

import numpy as np
from scipy.stats import chi2

from calib_nodes.geometry.poses import difference

WORST_SIGMAS = 4.0
# How often a σ that is wrong by just the allowed factor fails, on each side.
TAIL = 0.01
# With fewer, a σ that is ten times too large would often pass.
FEWEST_AXES = 5


def errors_in_sigmas(row, T_true):
    """Of the axes that the row claims."""
    step = difference(row.T_target_source, T_true)
    pairs = zip([*np.degrees(step[:3]), *step[3:]], [*row.sigma_deg, *row.sigma_m], strict=True)
    return np.array([error / sigma for error, sigma in pairs if sigma is not None])


def rms_bounds(axes, factor=2.0):
    """For independent errors and a true σ, axes·RMS² is χ². σ may be off by `factor` either way."""
    low, high = np.sqrt(chi2.ppf([TAIL, 1 - TAIL], axes) / axes)
    return low / factor, high * factor


def assert_sigmas_fit(results, claimed=6, factor=2.0):
    """`results` holds pairs of a row and its true transform. Each row claims `claimed` or more."""
    by_row = [errors_in_sigmas(row, T_true) for row, T_true in results]
    counts = [len(each) for each in by_row]
    assert sum(counts) >= FEWEST_AXES and min(counts) >= claimed, f"too few axes: {counts}"
    errors = np.concatenate(by_row)
    rms, (low, high) = np.sqrt(np.mean(errors**2)), rms_bounds(len(errors), factor)
    told = f"RMS {rms:.2f}, allowed {low:.2f} to {high:.2f}, of {errors.round(1).tolist()}"
    assert np.abs(errors).max() <= WORST_SIGMAS, f"an axis is past {WORST_SIGMAS:g}σ: {told}"
    assert rms >= low, f"σ is too large: {told}"
    assert rms <= high, f"σ is too small: {told}"
