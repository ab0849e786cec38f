"""Corrects a mounting while driving: watches for drift, then measures until the result is good."""

from dataclasses import asdict, replace

import numpy as np

from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.methods.scene.drift import Judgement
from calib_nodes.methods.scene.watch import DriftWatch
from calib_nodes.pipeline.check import judged
from calib_nodes.pipeline.remeasurement import Remeasurement
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.identity import date_of
from calib_nodes.results.corrected import with_mounting
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Calibration, Outcome, Transform
from calib_nodes.solver.solve import Solution

# A measurement that is not good after this much driving is abandoned, and watching starts again.
RESTART_S = 64.0
MEASURING = "It is being measured again, from {:.0f} s of driving so far."
REFUSED = (
    "The mounting has changed by {:.2f}° and {:.0f} mm, past the limit of {:g}° and {:g} mm, so "
    "that is not applied: look at the mount, and calibrate again."
)


class Corrector:
    """`pair` is the camera's row of `saved`. The limits apply from `pair`, not from `in_use`."""

    _measurement: Remeasurement | None

    def __init__(
        self, saved: Calibration, pair: Transform, in_use: Transform, settings: Settings
    ) -> None:
        self._saved, self._pair, self._settings = saved, pair, settings
        # Empty unless the latest measurement was past the limits.
        self.refusal = ""
        self.in_use, self._expected = in_use, (in_use.T_target_source, in_use.time_offset_s)
        self._watch_again()

    @property
    def judgement(self) -> Judgement:
        if self.refusal:
            return Judgement("off", self.refusal)
        alarm = self._watch.judgement
        if self._measurement is None:
            return alarm
        said = (alarm.finding, MEASURING.format(self._measurement.driven_s), self._lacking)
        return replace(alarm, sentence=" ".join(filter(None, said)))

    def add(self, frame: Scan | Image) -> Outcome | None:
        """The corrected calibration if this frame completes one, and otherwise None."""
        if (measurement := self._measurement) is None:
            self._watch.add(frame)
            answer = self._watch.judgement.answer
            self.refusal *= answer != "holds"
            if answer == "off":
                self._measurement = Remeasurement(self.in_use, self._settings.solver)
            return None
        if (solution := measurement.add(frame)) is None:
            return None
        if self._is_enough(solution):
            return self._concluded(solution, measurement, frame.stamp_ns)
        if measurement.driven_s >= RESTART_S:
            self._watch_again()
        return None

    def _watch_again(self) -> None:
        self._watch = DriftWatch(*self._expected, self._settings.check)
        self._measurement, self._lacking = None, ""

    def _like_saved(self, solution: Solution) -> Solution:
        """The solution of the same kind as the saved row.

        A row with intrinsics is the best overlay under them. A row without is the physical
        mounting.
        """
        return solution if self._pair.intrinsics else solution.refined or solution

    def _is_enough(self, solution: Solution) -> bool:
        """Whether the verdict is `good`, and each angle's σ is as small as `calib check` needs."""
        own, check = self._like_saved(solution), self._settings.check
        if own.verdict != "good" or own.overlay is None:
            self._lacking = " ".join(reason.text for reason in own.reasons[:1])
            return False
        self._lacking = ""
        return bool(np.degrees(own.overlay.sigmas[:3].max()) <= check.sure_deg)

    def _concluded(
        self, solution: Solution, measurement: Remeasurement, stamp_ns: int
    ) -> Outcome | None:
        measured, settings = self._like_saved(solution).reported, self._settings
        assert measured and solution.overlay and solution.estimate
        change = judged(
            self.in_use.T_target_source, solution.overlay, solution.estimate, settings.check
        )
        degrees, metres = error_deg_m(measured.T_target_source, self._pair.T_target_source)
        limit_deg, limit_m = settings.live.correction_limit_deg, settings.live.correction_limit_m
        is_far = change.answer == "off" and (degrees > limit_deg or metres > limit_m)
        self.refusal = REFUSED.format(degrees, 1000 * metres, limit_deg, 1000 * limit_m) * is_far
        if not is_far:
            # The watch takes the lens as given, so it must expect the best overlay. With a poor
            # lens that differs from the mounting, which would raise the same false alarm forever.
            self._expected = solution.overlay.T_target_source, solution.overlay.time_offset_s
        self._watch_again()
        if change.answer != "off" or is_far:
            return None
        T, offset_s = measured.T_target_source, measured.time_offset_s
        self.in_use = replace(self.in_use, T_target_source=T, time_offset_s=offset_s)
        corrected = with_mounting(self._saved, self._pair, measured, settings.solver)
        corrected = replace(corrected, settings=asdict(settings), recorded_at=date_of(stamp_ns))
        return Outcome(corrected, measurement.evidence)
