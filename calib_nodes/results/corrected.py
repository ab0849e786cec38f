"""A saved calibration with one camera's mounting replaced, and where that is saved."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_nodes.diagnostic import Diagnostic, without
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.results.folder import CALIBRATION, CORRECTED, REFINED
from calib_nodes.results.objections import FROM_TF
from calib_nodes.results.rig_rows import between, is_rig
from calib_nodes.rig.estimate import AXES, Estimate
from calib_nodes.solver.calibration import Calibration, Transform
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import claimed_row

ON_THE_MOVE = Diagnostic(
    "corrected_on_the_move",
    "{} was measured again while driving, and lies {:.2f}° and {:.0f} mm from its saved mounting. "
    "The correction assumes that the camera moved, and not {}.",
)


def corrected_folder(file: Path) -> Path:
    """Beside the result's own files, so that saving there replaces none of them."""
    if file.is_dir():
        return file / CORRECTED
    is_ours = file.name in (CALIBRATION, REFINED)
    return file.with_name(CORRECTED if is_ours else f"{file.stem}_{CORRECTED}")


def saved_pair(saved: Calibration, camera: str, lidar: str) -> Transform | None:
    """The camera from the lidar, under the names of a row that the monitor watches."""
    own = (row for row in saved.transforms if (row.target, row.source) == (camera, lidar))
    return next(own, None) or between(saved, camera, lidar)


def with_mounting(
    saved: Calibration, pair: Transform, measured: Estimate, settings: SolverSettings
) -> Calibration:
    """`pair` is from `saved_pair`, and `measured` takes its place. All else stays."""
    degrees, metres = error_deg_m(measured.T_target_source, pair.T_target_source)
    note = ON_THE_MOVE.filled(pair.target, degrees, 1000 * metres, pair.source).about(pair.target)
    old = pair
    if pair not in saved.transforms:
        old = next(row for row in saved.transforms if row.source == pair.target)
        lidar = next((row for row in saved.transforms if row.source == pair.source), None)
        measured = measured.inverted()
        measured = _estimate(lidar, settings).followed_by(measured) if lidar else measured
    new = claimed_row(replace(old, stages={}, sigma_px=None), measured, settings, ())
    rows = tuple(new if row is old else row for row in saved.transforms)
    # The only row was measured anew, so the old verdict no longer applies.
    is_new = len(rows) == 1 and not is_rig(saved)
    kept = () if is_new else without(saved.diagnostics, ON_THE_MOVE, FROM_TF)
    found = Calibration.of("good" if is_new else saved.verdict, [note, *kept], rows)
    return replace(
        found,
        tf_tree=saved.tf_tree,
        inputs={**saved.inputs, "command": "monitor"},
        wheels=saved.wheels,
        name=saved.name,
    )


def _estimate(row: Transform, settings: SolverSettings) -> Estimate:
    stated = np.array([sigma or 0.0 for sigma in (*row.sigma_deg, *row.sigma_m)])
    priors = np.repeat([settings.prior_deg, settings.prior_m], 3)
    sigmas = np.where(np.isin(AXES, row.undetermined), priors, stated)
    sigmas = np.array([*np.radians(sigmas[:3]), *sigmas[3:], row.sigma_time_s or 0.0])
    return Estimate(row.T_target_source, row.time_offset_s or 0.0, np.diag(sigmas**2))
