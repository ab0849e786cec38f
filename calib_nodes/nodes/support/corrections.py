"""Sends each of the monitor's corrections to `publisher`, and saves it beside the old result."""

from pathlib import Path

import numpy as np
from std_msgs.msg import String

from calib_nodes.diagnostic import has
from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.frames import SOLVER_STAMP_NS, StaticFrames
from calib_nodes.pipeline.correction import Corrector
from calib_nodes.results.calibration_file import calibration_text, read_calibration
from calib_nodes.results.corrected import corrected_folder, saved_pair
from calib_nodes.results.folder import CALIBRATION
from calib_nodes.results.joints import printable
from calib_nodes.results.objections import FROM_TF
from calib_nodes.results.saving import save
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Calibration, Outcome, Transform


class Corrections:
    def __init__(self, node: CalibNode) -> None:
        self._node, file = node, node.path("calibration")
        self._out = node.path("out") or corrected_folder(file or Path("calibration", CALIBRATION))
        if file and self._out.resolve() == (file if file.is_dir() else file.parent).resolve():
            raise InputError(f"out:={self._out} holds the old result: give another folder")
        # With no file, this is what TF said before any correction.
        self._saved = read_calibration(file) if file else None
        self._static = None if file else StaticFrames(node, own_stamp_ns=SOLVER_STAMP_NS)
        self._topic = node.create_publisher(String, "correction", latched())
        self._corrector: Corrector | None = None

    def corrector(self, published: Calibration, row: Transform) -> Corrector | None:
        """The corrector for a row from `result`.

        It is reused if the row is its own last correction.
        """
        own = self._corrector
        if own is not None and np.allclose(own.in_use.T_target_source, row.T_target_source):
            return own
        if self._static and (self._saved is None or has(published.diagnostics, FROM_TF)):
            self._saved = published.in_tree(tuple(self._static.robot_joints))
        if self._saved is None or (pair := saved_pair(self._saved, row.target, row.source)) is None:
            return None
        self._corrector = Corrector(self._saved, pair, row, self._node.settings)
        return self._corrector

    def add(self, frame: Scan | Image) -> None:
        assert self._corrector is not None
        was_refused = bool(self._corrector.refusal)
        if outcome := self._corrector.add(frame):
            self._apply(outcome)
        if self._corrector.refusal and not was_refused:
            self._node.get_logger().error(self._corrector.refusal)

    def _apply(self, outcome: Outcome) -> None:
        """Publishes first, so that a full disk cannot leave a wrong calibration in use."""
        self._topic.publish(String(data=calibration_text(outcome.calibration)))
        try:
            where = str(save(outcome, self._out.absolute()))
        except InputError as error:
            where = f"It is not saved: {error}."
        self._node.status.advice = printable(f"Corrected. {outcome.calibration.reasons[0]} {where}")
        self._node.get_logger().warning(self._node.status.advice)
