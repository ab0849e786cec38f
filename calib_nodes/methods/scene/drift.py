"""Judges a saved calibration by a fresh measurement: it holds, it is off, or cannot tell."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference
from calib_nodes.methods.scene.settings import CheckSettings
from calib_nodes.rig.estimate import AXES, TIME, Estimate

Answer = Literal["holds", "off", "cannot tell"]
# By chance, one of six axes is this many σ off in one check out of 360.
OFF_SIGMAS = 3.5
# What each axis is called, in an optical frame and in one with x ahead and z up.
BODY_MOVES = ("roll", "pitch", "yaw", "forward", "sideways", "height")
MOVES = ("pitch", "yaw", "roll", "sideways", "height", "forward")


@dataclass(frozen=True, eq=False)
class Judgement:
    answer: Answer
    sentence: str
    # The saved value minus the measured one, and its σ, on rx ry rz tx ty tz.
    errors: Array | None = None
    sigmas: Array | None = None
    off_axes: tuple[str, ...] = ()
    # The sentence without its advice.
    finding: str = ""


def judge_drift(
    T_saved: Array, measured: Estimate, settings: CheckSettings, moves: tuple[str, ...] = MOVES
) -> Judgement:
    errors, sigmas = difference(T_saved, measured.T_target_source), measured.sigmas[:TIME]
    tolerances = np.repeat([np.radians(settings.tolerance_deg), settings.tolerance_m], 3)
    sure = sigmas <= np.repeat([np.radians(settings.sure_deg), settings.sure_m], 3)
    off = np.flatnonzero(np.abs(errors) > np.maximum(OFF_SIGMAS * sigmas, tolerances))
    if len(off):
        worst = sorted(off.tolist(), key=lambda k: -abs(errors[k]) / tolerances[k])
        amounts = ", ".join(f"{amount(k, abs(errors[k]))} in {AXES[k]} ({moves[k]})" for k in worst)
        found, axes = f"It is off by about {amounts}", tuple(AXES[k] for k in worst)
        return Judgement("off", f"{found}: calibrate again.", errors, sigmas, axes, f"{found}.")
    if sure.all():
        reach = np.maximum(np.abs(errors) + 3 * sigmas, tolerances)
        within = f"{amount(0, reach[:3].max())} and {amount(3, reach[3:].max())}"
        return Judgement("holds", f"It holds, to within {within} on each axis.", errors, sigmas)
    weak = ", ".join(AXES[k] for k in np.flatnonzero(~sure))
    sentence = f"Nothing is seen to be off, but the data shows {weak} too weakly to vouch for it."
    return Judgement("cannot tell", sentence, errors, sigmas)


def amount(axis: int, value: float) -> str:
    return f"{np.degrees(value):.2f}°" if axis < 3 else f"{1000 * value:.0f} mm"
