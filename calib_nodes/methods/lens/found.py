"""Intrinsics that were estimated with no guess, with their uncertainty and diagnostics."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.rectification import Rectified
from calib_nodes.methods.lens.fit import Choice
from calib_nodes.methods.lens.forms import COEFFICIENTS
from calib_nodes.methods.lens.support import Support, lens_support
from calib_nodes.sensors.frames import Pixels

FOUND = Diagnostic("lens_found", "The lens of {} was found from {}: {}.")
UNSUPPORTED = Diagnostic(
    "lens_unsupported",
    "The data does not support the lens of {} in {:.0f}% of the image ({}): see its map.",
)
WEAK = Diagnostic(
    "lens_weak",
    "The lens of {} is weakly determined: σ is {:.1f}% in the focal length and {:.1f} px in the "
    "centre, and `good` needs {:g}% and {:.1f} px. {}",
)
MISFITS = Diagnostic(
    "lens_misfits",
    "With the lens of {}, held-out views have a reprojection error of {:.1f} px: check that the "
    "board is flat and the images are sharp, and leave out any --lens-model.",
)
UNSETTLED = Diagnostic(
    "lens_not_converged", "The solve for the lens of {} did not converge. The cause is not known."
)
TOO_WIDE = Diagnostic(
    "lens_too_wide",
    "The lens of {} is too wide for {}: leave out --lens-model, or name equidistant or omni.",
)
MORE_VIEWS = "Show the board nearer, tilted by 30° each way, and in every corner of the image."
MORE_TURNS = "Drive with more turns, near things with texture, or show a printed board."
# A `good` lens's σ, as shares of its focal length and of the image's longer side. Chessboard
# calibrations of six views repeat to 0.8% and 0.5%.
GOOD_FOCAL_SHARE, GOOD_CENTRE_SHARE = 0.005, 0.004


@dataclass(frozen=True, eq=False)
class FoundLens:
    camera: str
    lens: Intrinsics
    # The 1σ values, in the layout of a refined row's `sigma_intrinsics`.
    sigmas: Mapping[str, Any]
    support: Support
    # For each model that was tried, the leave-one-out RMS reprojection error.
    left_out_px: Mapping[str, float]
    chosen: str
    # How many views of a board. Zero for a drive.
    views: int
    # An image on which to draw the support map.
    sample: Pixels
    rectified: Rectified | None = None

    @classmethod
    def of(
        cls,
        camera: str,
        choice: Choice,
        numbers: Array,
        covariance: Array,
        views: int,
        sample: Pixels,
    ) -> "FoundLens":
        form = choice.fit.form
        lens = form.lens(numbers)
        fx, _, cx, cy, *sought = np.sqrt(np.diag(covariance)).tolist()
        own = dict(zip(form.sought, sought, strict=True))
        by_fy = np.array([1 + numbers[1], numbers[0]])
        sigmas = {
            "fx": fx,
            "fy": float(np.sqrt(by_fy @ covariance[:2, :2] @ by_fy)),
            "cx": cx,
            "cy": cy,
            "distortion": [own.get(name, 0.0) for name in COEFFICIENTS[form.model]],
        }
        project = partial(form.project, numbers=numbers)
        support = lens_support(lens, project, covariance, choice.fit.problem.pixels)
        scores = {str(each): px for each, px in choice.left_out_px.items()}
        return cls(camera, lens, sigmas, support, scores, str(form), views, sample)

    def notes(self) -> list[Diagnostic]:
        source = f"{self.views} views of the board" if self.views else "the drive"
        notes = [FOUND.filled(self.camera, source, self.lens.model)]
        if parts := self.support.weak_parts:
            where = "all over" if len(parts) == 9 else ", ".join(parts)
            notes.append(UNSUPPORTED.filled(self.camera, 100 * (1 - self.support.share), where))
        return [each.about(self.camera) for each in notes]

    def faults(self) -> list[Diagnostic]:
        """The problems that keep the result from being `good`."""
        share = self.sigmas["fx"] / self.lens.K[0, 0]
        centre_px, side = max(self.sigmas["cx"], self.sigmas["cy"]), max(self.size)
        needs, faults = (100 * GOOD_FOCAL_SHARE, GOOD_CENTRE_SHARE * side), []
        if not (100 * share < needs[0] and centre_px < needs[1]):
            cure = MORE_VIEWS if self.views else MORE_TURNS
            faults.append(WEAK.filled(self.camera, 100 * share, centre_px, *needs, cure))
        # The limit is 1 px per 1000 px of the image's longer side, and at least 1 px.
        if self.views and not self.left_out_px[self.chosen] < max(side / 1000, 1.0):
            faults.append(MISFITS.filled(self.camera, self.left_out_px[self.chosen]))
        return [each.about(self.camera) for each in faults]

    @property
    def size(self) -> tuple[int, int]:
        return self.lens.width, self.lens.height
