"""`calib check` on a row of which a level drive shows only some axes."""

from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.scene.drift import BODY_MOVES, Judgement
from calib_nodes.pipeline.check import NOTHING_MEASURED, judged
from calib_nodes.pipeline.settings import Settings
from calib_nodes.rig.estimate import AXES, Estimate
from calib_nodes.solver.axis_names import listed
from calib_nodes.solver.calibration import Calibration, Transform
from calib_nodes.solver.level_axes import level_axes, with_stated

NOT_JUDGED = " Its {} in {} cannot be checked on a level floor."


def judge_level_row(saved: Transform, fresh: Calibration, settings: Settings) -> Judgement:
    """Judges in the rig's frame, the only one in which the unobservable axes are separate."""
    given, refined = (_row_like(saved, each) for each in (fresh, fresh.refined or fresh))
    if given is None or refined is None:
        return NOTHING_MEASURED
    unknown = {*saved.undetermined, *refined.undetermined}
    waived = [axis for axis in level_axes(refined, fresh.transforms) if axis in unknown]
    poses = [
        with_stated(r.T_target_source, saved.T_target_source, waived) for r in (given, refined)
    ]
    T_overlay, T_mounting = poses
    if T_overlay is None or T_mounting is None:
        # The tilts differ too much to keep the saved one, so judge every axis.
        T_overlay, T_mounting, waived = given.T_target_source, refined.T_target_source, []
    sigmas = _sigmas(refined, settings)
    covariance = np.diag(np.append(np.where(np.isin(AXES, waived), 0.0, sigmas), 0.0) ** 2)
    overlay, mounting = (Estimate(T, 0.0, covariance) for T in (T_overlay, T_mounting))
    found = judged(saved.T_target_source, overlay, mounting, settings.check, BODY_MOVES)
    if not waived:
        return found
    names = listed([BODY_MOVES[AXES.index(axis)] for axis in waived])
    sentence = found.sentence + NOT_JUDGED.format(names, saved.target)
    return replace(found, sentence=sentence, sigmas=sigmas)


def _row_like(saved: Transform, fresh: Calibration) -> Transform | None:
    frames = saved.target, saved.source
    return next((row for row in fresh.transforms if (row.target, row.source) == frames), None)


def _sigmas(row: Transform, settings: Settings) -> Array:
    """In radians and metres. An undetermined axis has the prior's."""
    degrees = [settings.solver.prior_deg if s is None else s for s in row.sigma_deg]
    metres = [settings.solver.prior_m if s is None else s for s in row.sigma_m]
    return np.array([*np.radians(degrees), *metres])
