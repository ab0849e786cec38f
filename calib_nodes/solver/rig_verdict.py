"""One row for each of a rig's sensors, all in one frame, and their verdict."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, without
from calib_nodes.geometry.poses import invert
from calib_nodes.rig.estimate import STATE_SIZE, TIME, Estimate
from calib_nodes.solver.calibration import Calibration, Transform, Verdict
from calib_nodes.solver.joint import JointSolve, Sensor
from calib_nodes.solver.level import LEVEL_SCANNER, in_tilted_frame, opened, with_open_tilt
from calib_nodes.solver.next_step import next_step, weakest
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import SHORTFALL, Solution, claimed_row, shortfall
from calib_nodes.solver.uncertainty import hold_at_initial
from calib_nodes.solver.verdict import judge

EXACT = Estimate(np.eye(4), 0.0, np.zeros((STATE_SIZE, STATE_SIZE)))
FAILED = Diagnostic("no_transform", "No transform was found.")
NO_BASE = Diagnostic(
    "no_base",
    "There is no wheel odometry, so the transforms are given in {}, and not in the robot's base "
    "frame. To measure x, y and yaw in the base frame, record a nav_msgs/Odometry topic, or odom "
    "on /tf.",
)
BASE_FAILED = Diagnostic(
    "base_failed",
    "The main lidar's pose in {} could not be measured, so the transforms are given in {}.",
)
NO_RANGES: dict[str, Any] = {
    "range_offset_m": None,
    "sigma_range_offset_m": None,
    "ring_offsets_m": (),
    "sigma_ring_offsets_m": (),
}


class RigVerdict:
    """Each sensor was measured against the body. If a base was too, the rows are in its frame."""

    def __init__(
        self, body: str, sensors: Sequence[Sensor], joint: JointSolve, settings: SolverSettings
    ) -> None:
        self._body, self._settings, self._joint = body, settings, joint
        self._measured = {sensor: joint.as_measured(sensor) for sensor in sensors}
        self._root, self._base_failed = body, False
        self._notes: tuple[Diagnostic, ...] = (NO_BASE.filled(body),)
        for base in (sensor for sensor in sensors if sensor.kind == "base"):
            pair = self._measured[base] = _or_as_guessed(base, body, self._measured[base], settings)
            self._base_failed, self._notes = pair.transform is None, ()
            if self._base_failed:
                self._notes = (BASE_FAILED.filled(base.name, body), *pair.reasons)
            else:
                self._root = base.name
        self.pairs = {s: opened(pair, s.level, settings) for s, pair in self._measured.items()}

    def calibration(self, notes: Sequence[Diagnostic] = ()) -> Calibration:
        rows = zip(self._rows(is_refined=False), self._rows(is_refined=True), strict=True)
        found = judge([replace(a, refined=b) for a, b in rows], (*self._notes, *notes))
        if self._base_failed and found.refined and found.verdict != "failed":
            found = replace(
                found, verdict="partial", refined=replace(found.refined, verdict="partial")
            )
        cameras = judge([pair for each, pair in self.pairs.items() if each.kind == "camera"])
        found = replace(found, boxes_unused=cameras.boxes_unused, remarks=cameras.remarks)
        return replace(found, next_step=self._next_step())

    def _rows(self, is_refined: bool) -> list[Solution]:
        """The base comes first, and its row is the body's."""
        body, base, rows = EXACT, None, []
        for sensor, pair in self._measured.items():
            is_base = sensor.kind == "base"
            pair, name = (pair.refined or pair) if is_refined else pair, sensor.name
            reasons = without(pair.reasons, SHORTFALL)
            if pair.reported is None or pair.transform is None:
                failed = Solution(self._root, name, "failed", (FAILED.about(name), *reasons))
                rows += [failed] * (not is_base)
                continue
            if is_base:
                placed = body = self._on_a_clock(pair.reported)
                base = sensor
                row = replace(pair.transform, measured_against=name)
            else:
                placed = self._placed(sensor, pair.reported, body, base)
                row = self._in_root(name, pair.transform, body.T_target_source)
            if sensor.level and sensor.kind in ("base", "lidar"):
                placed = with_open_tilt(placed)
            if sensor.level in (row.source, self._root):
                reasons = (LEVEL_SCANNER.about(sensor.level), *reasons)
            row = claimed_row(row, placed, self._settings, ())
            if is_refined and sensor.kind != "camera":
                row = self._joint.with_errors_of(row.source, row)
            elif self._root != self._body:
                # A lidar that has no row leaves its errors in its cameras'.
                row = replace(row, **NO_RANGES)
            rows.append(self._judged(row, pair.verdict, reasons))
        return rows

    def _placed(
        self, sensor: Sensor, reported: Estimate, body: Estimate, base: Sensor | None
    ) -> Estimate:
        """In the root. A 2D lidar's tilt counts where only one of the two was measured with it."""
        if base is None and sensor.level == self._body:
            return in_tilted_frame(reported, sensor.T_initial)
        if base is not None and base.level and sensor.kind == "camera" and not sensor.level:
            body = with_open_tilt(body, base.T_initial)
        placed, settings = body.followed_by(reported.inverted()), self._settings
        T_root_body = np.eye(4) if base is None else base.T_initial
        if sensor.kind != "imu" or sensor.T_initial is None or T_root_body is None:
            return placed
        # An IMU may face any way, so what was held in its own axes is held again in the root's.
        T = T_root_body @ invert(sensor.T_initial)
        initial = Estimate.around(T, settings.prior_deg, settings.prior_m)
        return hold_at_initial(placed, initial, settings.limits)

    def _on_a_clock(self, base: Estimate) -> Estimate:
        """A base with no clock of its own, or none that could be measured, takes its lidar's."""
        if base.sigmas[TIME] <= self._settings.limit_s:
            return base
        timeless = np.arange(STATE_SIZE) != TIME
        return Estimate(base.T_target_source, 0.0, base.covariance * np.outer(timeless, timeless))

    def _in_root(self, sensor: str, row: Transform, T_root_body: Array) -> Transform:
        return replace(
            row,
            target=self._root,
            source=sensor,
            measured_against=self._body,
            stages={name: T_root_body @ invert(T) for name, T in row.stages.items()},
            T_initial=None if row.T_initial is None else T_root_body @ invert(row.T_initial),
        )

    def _judged(
        self, row: Transform, of_pair: Verdict, reasons: tuple[Diagnostic, ...]
    ) -> Solution:
        if row.undetermined:
            reasons = (shortfall(row, self._settings, is_camera=False).about(row.source), *reasons)
        verdict: Verdict = "good" if of_pair == "good" and not row.undetermined else "partial"
        return Solution(self._root, row.source, verdict, reasons, row)

    def _next_step(self) -> str:
        worst = weakest(list(self.pairs.values()))
        if worst is None:
            return ""
        sensor = worst.source if worst.target == self._root else worst.target
        kind = next(each.kind for each, pair in self.pairs.items() if pair is worst)
        return next_step([worst], kind == "camera", sensor)


def _or_as_guessed(base: Sensor, body: str, pair: Solution, settings: SolverSettings) -> Solution:
    """Where nothing was measured, the base still stands where a guess has it, with no claim."""
    if pair.transform is not None or base.T_initial is None:
        return pair
    guess = Estimate.around(base.T_initial, settings.prior_deg, settings.prior_m)
    row = claimed_row(Transform(base.name, body, base.T_initial), guess, settings, ())
    return replace(pair, verdict="partial", transform=row, reported=guess)
