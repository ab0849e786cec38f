"""Publishes the solver's progress, for the page and the overlay."""

from copy import copy
from dataclasses import asdict

import numpy as np
from lidar_camera_calib import msg

from calib_nodes.nodes.support.announcer import Announcer
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.pipeline.autosave import Autosave
from calib_nodes.pipeline.guidance import Guidance
from calib_nodes.pipeline.result_store import DROPPED_TABLE, ResultStore
from calib_nodes.results.joints import printable
from calib_nodes.results.robot_tf import Comparison, compare_with_tf
from calib_nodes.solver.calibration import Calibration
from calib_nodes.solver.faults import faults_among

# For each target, the number of different places from which it should be seen.
WANTED_STOPS = {"trihedron": 3, "checkerboard": 5, "board": 5}


class ProgressPublisher:
    """At Done, it also logs how the result differs from the robot's TF."""

    def __init__(self, node: CalibNode, target: str) -> None:
        self._settings, self._log, self._target = node.settings, node.get_logger(), target
        self._announcer = Announcer(node)
        node.listen(msg.MotionPairs, "motion/pairs", self._on_pairs, latched())
        self.reset()

    def reset(self) -> None:
        self._measured, self._comparison = msg.Progress(verdict="failed"), Comparison()
        self._dropped: list[msg.Stop] = []
        self._counts = dict.fromkeys(("turns", "straights", "stops"), 0)
        self._printed, self._has_scanner = "", False

    def measured(self, store: ResultStore, calibration: Calibration) -> None:
        sigmas, limits = store.sigmas(), self._settings.solver
        self._measured = msg.Progress(
            verdict=calibration.verdict,
            sigmas=sigmas,
            notes=list(faults_among(calibration.diagnostics)),
            limits=([limits.limit_deg] * 3 + [limits.limit_m] * 3) * bool(sigmas),
            stops=[msg.Stop(**asdict(stop)) for stop in store.stops()],
        )
        self._dropped = [msg.Stop(**asdict(stop)) for stop in store.stops(DROPPED_TABLE)]
        self._has_scanner = store.has_scanner
        self._counts["stops"] = store.count_places()
        self._comparison = next(iter(compare_with_tf(calibration)), Comparison())

    def publish(self, said: Guidance, autosave: Autosave) -> None:
        progress = copy(self._measured)
        comparison = self._comparison if said.phase == "done" else Comparison()
        progress.goals, progress.joint = self._goals(), comparison.urdf
        progress.notes = [*progress.notes, comparison.sentence]
        self._announcer.publish(said, progress, autosave, self._dropped)
        self._print(f"{printable(comparison.sentence)}\n{comparison.urdf}".strip())

    def _print(self, text: str) -> None:
        """Logs the text once, and again if later data changes it."""
        if text and text != self._printed:
            self._log.info("With the latest data: " * bool(self._printed) + text)
            self._printed = text

    def _on_pairs(self, pairs: msg.MotionPairs) -> None:
        turns = int(np.sum(pairs.turning))
        self._counts |= {"turns": turns, "straights": len(pairs.turning) - turns}

    def _goals(self) -> list[msg.Goal]:
        motion, wanted = self._settings.motion, {}
        if "board" not in self._target:
            wanted = {"turns": motion.enough_axes, "straights": motion.enough_directions}
        if self._target in WANTED_STOPS and not (self._has_scanner and wanted):
            wanted["stops"] = WANTED_STOPS[self._target]
        return [
            msg.Goal(name=name, count=self._counts[name], wanted=n) for name, n in wanted.items()
        ]
