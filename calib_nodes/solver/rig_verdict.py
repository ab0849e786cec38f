"""Chains a rig's links into one row for each sensor, all in one frame, and judges them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, from_texts, without
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.geometry.poses import invert
from calib_nodes.rig.estimate import STATE_SIZE, TIME, Estimate
from calib_nodes.solver.calibration import Calibration, Transform, Verdict
from calib_nodes.solver.joint import JointSolve, Link
from calib_nodes.solver.next_step import next_step, weakest
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import SHORTFALL, Solution, claimed_row, shortfall
from calib_nodes.solver.verdict import judge

EXACT = Estimate(np.eye(4), 0.0, np.zeros((STATE_SIZE, STATE_SIZE)))
FAILED = Diagnostic("no_transform", "No transform was found.")
NO_ANCHOR = Diagnostic("no_anchor", "It was measured against {}, which has no transform.")
NO_BASE = Diagnostic(
    "no_base",
    "There is no wheel odometry, so the rows are in {}: x, y and yaw in the robot's base cannot "
    "be known. For those, record a nav_msgs/Odometry topic, or odom on /tf.",
)
BASE_FAILED = Diagnostic("base_failed", "Nothing could be measured in {}, so the rows are in {}.")
NO_RANGES: dict[str, Any] = {
    "range_offset_m": None,
    "sigma_range_offset_m": None,
    "ring_offsets_m": (),
    "sigma_ring_offsets_m": (),
}


class RigVerdict:
    """Each link's anchor is the base or the main lidar, or is placed by a link before it."""

    def __init__(
        self,
        main: str,
        links: Sequence[Link],
        range_factors: Mapping[str, Sequence[LinearFactor]],
        settings: SolverSettings,
    ) -> None:
        self._settings, self._joint = settings, JointSolve(links, range_factors, settings)
        self.pairs = {link: self._joint.of(link) for link in links}
        self._root, self._base_failed = main, False
        self._notes: tuple[Diagnostic, ...] = (NO_BASE.filled(main),)
        for link in (link for link in links if link.kind == "base"):
            pair = self.pairs[link] = _or_as_guessed(link, self.pairs[link], settings)
            self._base_failed, self._notes = pair.transform is None, ()
            if self._base_failed:
                self._notes = (BASE_FAILED.filled(link.target, main), *pair.reasons)
            else:
                self._root = link.target

    def calibration(self, notes: Sequence[str] = ()) -> Calibration:
        rows = zip(self._rows(is_refined=False), self._rows(is_refined=True), strict=True)
        found = judge([replace(a, refined=b) for a, b in rows], (*self._notes, *from_texts(notes)))
        if self._base_failed and found.refined and found.verdict != "failed":
            found = replace(
                found, verdict="partial", refined=replace(found.refined, verdict="partial")
            )
        cameras = judge([pair for link, pair in self.pairs.items() if link.is_camera])
        return replace(found, next_step=self._next_step(), boxes_unused=cameras.boxes_unused)

    def _rows(self, is_refined: bool) -> list[Solution]:
        poses, rows = {self._root: EXACT}, []
        for link, pair in self.pairs.items():
            if link.sensor == self._root:
                continue
            pair = (pair.refined or pair) if is_refined else pair
            reasons = without(pair.reasons, SHORTFALL)
            if pair.reported is None or pair.transform is None or link.anchor not in poses:
                reasons = reasons if pair.transform is None else (NO_ANCHOR.filled(link.anchor),)
                reasons = (FAILED.about(link.sensor), *reasons)
                rows.append(Solution(self._root, link.sensor, "failed", reasons))
                continue
            step = pair.reported.inverted() if link.is_camera else pair.reported
            poses[link.sensor] = poses[link.anchor].followed_by(self._on_a_clock(link, step))
            row = self._in_root(link, pair.transform, poses[link.anchor].T_target_source)
            row = claimed_row(row, poses[link.sensor], self._settings, ())
            rows.append(
                self._judged(
                    self._with_ranges(link, row) if is_refined else row, pair.verdict, reasons
                )
            )
        return rows

    def _on_a_clock(self, link: Link, step: Estimate) -> Estimate:
        """A base with no clock of its own, or none that could be measured, takes its lidar's."""
        if link.kind != "base" or step.sigmas[TIME] <= self._settings.limit_s:
            return step
        timeless = np.arange(STATE_SIZE) != TIME
        return Estimate(step.T_target_source, 0.0, step.covariance * np.outer(timeless, timeless))

    def _in_root(self, link: Link, row: Transform, T_root_anchor: Array) -> Transform:
        def moved(T: Array) -> Array:
            return T_root_anchor @ (invert(T) if link.is_camera else T)

        return replace(
            row,
            target=self._root,
            source=link.sensor,
            measured_against=link.anchor,
            stages={name: moved(T) for name, T in row.stages.items()},
            T_initial=None if row.T_initial is None else moved(row.T_initial),
        )

    def _with_ranges(self, link: Link, row: Transform) -> Transform:
        """A lidar that has no row leaves its errors in its cameras'."""
        if not link.is_camera:
            return self._joint.with_errors_of(link.sensor, row)
        return row if link.anchor == self._root else replace(row, **NO_RANGES)

    def _judged(
        self, row: Transform, of_pair: Verdict, reasons: tuple[Diagnostic, ...]
    ) -> Solution:
        if row.undetermined:
            reasons = (shortfall(row.undetermined, self._settings).about(row.source), *reasons)
        verdict: Verdict = "good" if of_pair == "good" and not row.undetermined else "partial"
        return Solution(self._root, row.source, verdict, reasons, row)

    def _next_step(self) -> str:
        worst = weakest(list(self.pairs.values()))
        link = next((link for link, pair in self.pairs.items() if pair is worst), None)
        if worst is None or link is None:
            return ""
        return f"For {link.sensor}, in the axes of {link.target}: {next_step([worst])}"


def _or_as_guessed(link: Link, pair: Solution, settings: SolverSettings) -> Solution:
    """Where nothing was measured, the base still stands where a guess has it, with no claim."""
    if pair.transform is not None or link.T_initial is None:
        return pair
    guess = Estimate.around(link.T_initial, settings.prior_deg, settings.prior_m)
    row = claimed_row(Transform(link.target, link.source, link.T_initial), guess, settings, ())
    return replace(pair, verdict="partial", transform=row, reported=guess)
