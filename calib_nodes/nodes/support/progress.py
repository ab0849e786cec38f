"""The solver's state as one message, for the page and the overlay."""

import time
from copy import copy
from dataclasses import asdict

import numpy as np
from lidar_camera_calib import msg

from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.pipeline.result_store import ResultStore
from calib_nodes.results.joints import printable
from calib_nodes.results.robot_tf import Comparison, compare_with_tf
from calib_nodes.solver.calibration import Calibration
from calib_nodes.solver.faults import faults_among

# By target: from how many places it should be seen.
WANTED_STOPS = {"trihedron": 3, "checkerboard": 5, "board": 5}
SETTLED_S = 8.0


class ProgressPublisher:
    """It also prints how the robot's TF stands, once the run is done."""

    def __init__(self, node: CalibNode, target: str) -> None:
        self._settings, self._log, self._target = node.settings, node.get_logger(), target
        self._publisher = node.create_publisher(msg.Progress, "progress", latched())
        self._sent = msg.Progress()
        node.listen(msg.MotionPairs, "motion/pairs", self._on_pairs, latched())
        self.reset()

    def reset(self) -> None:
        self._measured, self._comparison = msg.Progress(verdict="failed"), Comparison()
        self._counts = dict.fromkeys(("turns", "straights", "stops"), 0)
        self._printed, self._latest, self._changed_at = "", "", 0.0

    def measured(self, store: ResultStore, calibration: Calibration) -> None:
        sigmas, limits = store.sigmas(), self._settings.solver
        self._measured = msg.Progress(
            verdict=calibration.verdict,
            sigmas=sigmas,
            notes=list(faults_among(calibration.diagnostics)),
            limits=([limits.limit_deg] * 3 + [limits.limit_m] * 3) * bool(sigmas),
            stops=[msg.Stop(**asdict(stop)) for stop in store.stops()],
        )
        self._counts["stops"] = store.count_places()
        self._comparison = next(iter(compare_with_tf(calibration)), Comparison())

    def publish(self, guidance: str, done: bool, saved: str) -> None:
        progress, comparison = copy(self._measured), self._comparison if done else Comparison()
        progress.guidance, progress.done, progress.goals = guidance, done, self._goals()
        progress.notes = [note for note in (*progress.notes, comparison.sentence, saved) if note]
        progress.joint = comparison.urdf
        if progress != self._sent:
            self._sent = progress
            self._publisher.publish(progress)
        self._print(f"{printable(comparison.sentence)}\n{comparison.urdf}".strip())

    def _print(self, text: str) -> None:
        """At Done, and again only when later data has changed it and it has settled."""
        if text != self._latest:
            self._latest, self._changed_at = text, time.monotonic()
        is_due = not self._printed or time.monotonic() - self._changed_at > SETTLED_S
        if text and text != self._printed and is_due:
            self._log.info("With the latest data: " * bool(self._printed) + text)
            self._printed = text

    def _on_pairs(self, pairs: msg.MotionPairs) -> None:
        turns = int(np.sum(pairs.turning))
        self._counts |= {"turns": turns, "straights": len(pairs.turning) - turns}

    def _goals(self) -> list[msg.Goal]:
        motion, wanted = self._settings.motion, {}
        if "board" not in self._target:
            wanted = {"turns": motion.enough_axes, "straights": motion.enough_directions}
        if self._target in WANTED_STOPS:
            wanted["stops"] = WANTED_STOPS[self._target]
        return [
            msg.Goal(name=name, count=self._counts[name], wanted=n) for name, n in wanted.items()
        ]
