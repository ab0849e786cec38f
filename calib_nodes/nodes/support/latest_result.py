"""Keeps the latest published calibration, for the nodes that display or check it."""

import numpy as np
from lidar_camera_calib.msg import Result
from sensor_msgs.msg import CameraInfo

from calib_nodes.diagnostic import from_texts
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.messages import (
    lens_from,
    transform_matrix,
)
from calib_nodes.pipeline.saved_lenses import SavedLens
from calib_nodes.results.calibration_file import NO_VERDICT
from calib_nodes.results.objections import FROM_TF
from calib_nodes.results.rig_rows import between
from calib_nodes.sensors.frames import Image
from calib_nodes.solver.calibration import Calibration, Transform

MAX_CAMERAS = 16


class LatestResult:
    def __init__(self, node: CalibNode) -> None:
        self.calibration = Calibration("failed")
        self._rows: dict[str, Transform] = {}
        self._lenses: dict[str, SavedLens] = {}
        self._node, self._log, self._note = node, node.get_logger(), ""
        node.listen(Result, "result", self._on_result, latched())
        node.listen(CameraInfo, "result/lens", self._on_lens, latched(MAX_CAMERAS))

    def row(self, camera: str) -> Transform | None:
        """The transform from this node's lidar into the camera.

        A result with one row is used whatever its frame names. A rig's rows are chained.
        """
        if camera not in self._rows and any(
            r.source == camera for r in self.calibration.transforms
        ):
            lidar = next((each.frame for each in self._node.inputs if each.name == "points"), "")
            if (row := between(self.calibration, camera, lidar)) is None:
                return None
            self._rows = {**self._rows, camera: row}
        if len(self.calibration.transforms) == 1 and camera not in self._rows:
            return self.calibration.transforms[0]
        return self._rows.get(camera)

    def with_lens(self, image: Image) -> Image:
        """The image with the result's refined intrinsics, if it has any."""
        row = self.row(image.frame)
        if row is None or (lens := self._lenses.get(row.target)) is None:
            return image
        image = lens.applied(image)
        if lens.note and lens.note != self._note:
            self._note = lens.note
            self._log.warning(lens.note)
        return image

    def _on_lens(self, message: CameraInfo) -> None:
        self._lenses[message.header.frame_id] = SavedLens(
            lens_from(message) if message.width else None
        )

    def _on_result(self, result: Result) -> None:
        rows = tuple(
            Transform(
                row.target_frame,
                row.source_frame,
                transform_matrix(row.target_from_source),
                None if np.isnan(row.time_offset_s) else row.time_offset_s,
                undetermined=tuple(row.undetermined),
            )
            for row in result.transforms
        )
        self._rows = {row.target: row for row in rows}
        # The released message has no field for codes.
        reasons = from_texts(result.reasons, FROM_TF, NO_VERDICT)
        self.calibration = Calibration.of(result.verdict, reasons, rows)
