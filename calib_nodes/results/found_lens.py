"""A lens that was found from nothing: its words, its table of models, and its map of support."""

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import lengths, rotation_vector
from calib_nodes.methods.evidence import Table
from calib_nodes.methods.lens.found import FoundLens
from calib_nodes.results.camera_info_file import camera_info_names, camera_info_url
from calib_nodes.results.messages import accuracy_in_words
from calib_nodes.results.uncertainty_map import SCALE_PX, WHITE, draw_uncertainty
from calib_nodes.results.usage import Step
from calib_nodes.solver.calibration import Calibration, ProjectionMap, Transform

SUPPORT_NOTE = (
    "The colour is the 1σ of a projected point's position. White dots are measured points. In "
    "hatched areas the data does not support the lens: nothing was measured nearby, or σ is too "
    "large."
)
HATCH_PX, HATCH_BGR = 10, (60, 60, 255)
# The scale ends at this many times the median, as an extrapolated corner may be a thousand.
SCALE_MEDIANS = 8.0


def is_of_lenses(calibration: Calibration) -> bool:
    """True for the result of `calib lens`, whose rows join cameras."""
    return bool(calibration.lenses) and calibration.refined is None


def lens_in_words(found: FoundLens) -> list[str]:
    K, sigmas = found.lens.K, found.sigmas
    values = {"fx": K[0, 0], "fy": K[1, 1], "cx": K[0, 2], "cy": K[1, 2]}
    numbers = ", ".join(f"{name} {px:.2f} ± {sigmas[name]:.2f}" for name, px in values.items())
    distortion = " ".join(f"{value:.4g}" for value in found.lens.distortion)
    miss = (
        f"Held-out views have a reprojection error of {found.left_out_px[found.chosen]:.2f} px "
        "RMS. "
    )
    return [
        f"{numbers} px.",
        f"{found.lens.model}: {distortion}.",
        f"{miss * bool(found.views)}The data supports {found.support.share:.0%} of the image.",
    ]


def pair_in_words(row: Transform) -> list[str]:
    T = row.T_target_source
    place_mm = " ".join(f"{1000 * metres:.2f}" for metres in -T[:3, 3] @ T[:3, :3])
    return [
        f"The baseline is {1000 * lengths(T[:3, 3]):.2f} mm, and the rotation between the cameras "
        f"is {np.degrees(lengths(rotation_vector(T[:3, :3]))):.3f}°.",
        f"In {row.source}, with x right, y down and z ahead, {row.target} is at {place_mm} mm.",
        f"1σ: {accuracy_in_words(row)}. This includes an assumed 0.3% error in the board's "
        "printed size.",
    ]


def install_steps(calibration: Calibration) -> list[Step]:
    names = camera_info_names(calibration)
    return [
        Step(
            f"The lens of {found.camera}{', with its stereo rectification' * bool(found.rectified)}"
            ", for its driver's camera_info_url:",
            camera_info_url(calibration, names[found.camera]),
        )
        for found in calibration.lenses
    ]


def models_table(found: FoundLens) -> Table:
    rows = tuple(
        (name, f"{px:.3f}", "chosen" * (name == found.chosen))
        for name, px in found.left_out_px.items()
    )
    part = "view" if found.views else "stretch of the drive"
    note = (
        f"Each {part} was held out in turn, and predicted from the others. The chosen model is "
        "the first for which no other has a clearly smaller error."
    )
    return Table("", ("model", "held-out RMS error (px)", ""), rows, note)


def draw_support(found: FoundLens) -> Array:
    support = found.support
    capped = np.minimum(support.sigmas_px, SCALE_MEDIANS * np.nanmedian(support.sigmas_px))
    picture = draw_uncertainty(ProjectionMap(0.0, np.nan_to_num(capped)), found.sample.bgr())
    height, width = picture[:-SCALE_PX].shape[:2]
    cells = support.cells.astype(np.uint8)
    weak = cv2.resize(cells, (width, height), interpolation=cv2.INTER_NEAREST) == 0
    stripes = np.add.outer(np.arange(height), np.arange(width)) % HATCH_PX < 2
    picture[:height][weak & stripes] = HATCH_BGR
    for u, v in np.rint(support.pixels * width / found.lens.width).astype(int).tolist():
        cv2.circle(picture, (u, v), 1, WHITE, -1)
    return picture
