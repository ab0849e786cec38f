"""Reports a drive's reprojection errors, and the test of its result on held-out edges."""

from collections.abc import Sequence

import numpy as np

from calib_nodes.adjustment.segment import CameraFit
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.methods.evidence import Plot, Series
from calib_nodes.validation.witness import NEAR_RAD, Witness

MOST_DRAWN = 2000
REFUTED = Diagnostic(
    "witness_disagrees",
    "In held-out images, most of the cloud's {} edges fall to one side of the image's. The cause "
    "is not known: look at the overlays, and drive nearer to plain walls.",
)
BORNE_OUT = Diagnostic(
    "witness_agrees",
    "Check on {} held-out images: {:.0%} of the cloud's clear {} edges line up with an image "
    "edge, at a median distance of {:.1f} px.{}",
)
NO_WITNESS = Diagnostic(
    "no_witness", "Too few of the cloud's edges show clearly in the images to test the answer on."
)


def residuals_plot(errors_px: Array, noise_px: float, fits: Sequence[CameraFit]) -> Plot:
    near = errors_px[(np.abs(errors_px) < 8 * noise_px).all(axis=1)]
    return Plot(
        "Natural scene residuals",
        "across (px)",
        "down (px)",
        (Series("tracked corners", _thinned(near), "points"),),
        equal_axes=True,
        note=f"{len(errors_px)} sightings of corners; 1σ is {noise_px:.2f} px. "
        f"{sum(fit.on_planes for fit in fits)} corners lie on the lidar's planes, and "
        f"{sum(fit.creases for fit in fits)} points of its creases were matched.",
    )


def witness_in_words(witness: Witness, focal_px: float) -> Diagnostic:
    if witness.refutes:
        return REFUTED.filled(max(witness.objections, key=witness.objections.__getitem__))
    if not (kinds := witness.supporters):
        return NO_WITNESS
    misses, among = witness.misses, np.any([witness.kinds[name] for name in kinds], axis=0)
    miss_px = focal_px * np.median(np.abs(misses.misses_rad[among & witness.is_near]))
    frames, share = len(np.unique(misses.stamps_ns)), witness.is_near[among].mean()
    weak = [name for name in witness.kinds if name not in kinds]
    silent = "".join(f" Too few {name} edges line up to confirm the result." for name in weak)
    return BORNE_OUT.filled(frames, share, " and ".join(kinds), miss_px, silent)


def witness_plot(witness: Witness, focal_px: float) -> Plot:
    misses = witness.misses
    times_s = (misses.stamps_ns - misses.stamps_ns.min()) / 1e9
    xy = np.column_stack([times_s, focal_px * misses.misses_rad])
    kinds = {f"{name} edges": own for name, own in witness.kinds.items()}
    return Plot(
        "Edges that the solve did not use",
        "time (s)",
        "the image's edge, below or right of the cloud's (px)",
        tuple(
            Series(name, _thinned(xy[own]), "points") for name, own in kinds.items() if own.any()
        ),
        note=f"{witness_in_words(witness, focal_px)} "
        f"An edge beyond {focal_px * NEAR_RAD:.1f} px counts against the answer.",
    )


def _thinned(rows: Array) -> Array:
    return rows[:: len(rows) // MOST_DRAWN + 1]
