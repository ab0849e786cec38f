"""How far off the given lens is, and what else was found of the sensors."""

import numpy as np

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.results.messages import accuracy_in_words
from calib_nodes.results.usage import recommended
from calib_nodes.rig.camera_model import LENS_SIGMAS, READOUT_SIGMA_S
from calib_nodes.rig.lidar_model import RANGE_SIGMAS_M
from calib_nodes.solver.calibration import Calibration, Transform

# The data has shown a quantity once its σ is under this share of its prior's.
SHOWN_SHARE = 0.7
UNCHECKED = (
    "The data does not measure the intrinsics, so σ allows for the errors of a typical camera "
    "calibration."
)


def refinement_in_words(calibration: Calibration, given: Transform) -> list[str]:
    """Empty where the row has no refined partner."""
    refined = calibration.refined
    frames = given.target, given.source
    rows = [r for r in refined.transforms if (r.target, r.source) == frames] if refined else []
    if given.refined_lens or not (
        refined and rows and rows[0].sigma_intrinsics and given.intrinsics
    ):
        return _other_errors(rows[0]) if rows else []
    row = rows[0]
    found = _lens_errors(row, given.intrinsics)
    if not found:
        return [UNCHECKED, *_other_errors(row)]
    sentences = [f"Compared with the given intrinsics, {', and '.join(found)}."]
    if recommended(calibration) is calibration:
        sentences.append(
            f"There is no need to install the refined lens. With it, the result is "
            f"{refined.verdict}: {accuracy_in_words(row)}."
        )
    return [*sentences, *_other_errors(row)]


def _lens_errors(row: Transform, given: Intrinsics) -> list[str]:
    assert row.intrinsics and row.sigma_intrinsics
    sigmas, K, found = row.sigma_intrinsics, row.intrinsics.K, []
    share, sigma = K[0, 0] / given.K[0, 0] - 1, sigmas["fx"] / given.K[0, 0]
    if sigma < SHOWN_SHARE * LENS_SIGMAS[0] or abs(share) > 2 * sigma:
        found.append(f"the focal length changes by {100 * share:+.2f} ± {100 * sigma:.2f}%")
    shift, sigma = K[:2, 2] - given.K[:2, 2], max(sigmas["cx"], sigmas["cy"])
    if sigma < SHOWN_SHARE * LENS_SIGMAS[2] * given.focal_px or np.abs(shift).max() > 2 * sigma:
        found.append(
            f"the principal point moves by ({shift[0]:+.1f}, {shift[1]:+.1f}) ± {sigma:.1f} px"
        )
    return found


def _other_errors(row: Transform) -> list[str]:
    sentences = []
    if row.readout_s is not None and (row.sigma_readout_s or 0) < SHOWN_SHARE * READOUT_SIGMA_S:
        sentences.append(
            f"The shutter's readout time is {_milli(row.readout_s, row.sigma_readout_s)} ms."
        )
    offset_m, sigma_m = row.range_offset_m, row.sigma_range_offset_m
    if offset_m is not None and (sigma_m or 0) < SHOWN_SHARE * RANGE_SIGMAS_M[0]:
        rings = f", and its rings differ by {1000 * np.std(row.ring_offsets_m or [0]):.1f} mm RMS"
        sentences.append(
            f"The lidar's range offset (measured minus true) is {_milli(offset_m, sigma_m)} "
            f"mm{rings * bool(row.ring_offsets_m)}."
        )
    return [" ".join(sentences)] if sentences else []


def _milli(value: float, sigma: float | None) -> str:
    digits = 1 if 1000 * (sigma or 0) >= 0.1 else 2
    return f"{1000 * value:.{digits}f} ± {1000 * (sigma or 0):.{digits}f}"
