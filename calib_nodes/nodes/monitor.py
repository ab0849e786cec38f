"""Tells on /diagnostics whether the calibration still holds. It never changes TF."""

from std_msgs.msg import String

from calib_nodes.errors import InputError
from calib_nodes.methods.scene.watch import DriftWatch
from calib_nodes.nodes.support.base import ERROR, OK, WARN, CalibNode, latched
from calib_nodes.nodes.support.frames import LatestResult
from calib_nodes.nodes.support.sensors import Images, Scans
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Transform

LEVELS = {"holds": OK, "cannot tell": WARN, "off": ERROR}


class MonitorNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._result = LatestResult(self)
        self._watched: Transform | None = None
        self._watch: DriftWatch | None = None
        self._guidance = self.create_publisher(String, "guidance", latched())
        self.level, self._answer = WARN, ""
        Scans(self, self._on_frame)
        Images(self, self._on_image)

    def _on_image(self, image: Image) -> None:
        row = self._result.row(image.frame)
        if row is None:
            raise InputError(
                f"No calibration of {image.frame} has come on `result`: start `publisher`."
            )
        if row is not self._watched:
            self._watched = row
            self._watch = DriftWatch(row.T_target_source, row.time_offset_s, self.settings.check)
        self._on_frame(self._result.with_lens(image))

    def _on_frame(self, frame: Scan | Image) -> None:
        if self._watch is None:
            return
        self._watch.add(frame)
        judgement = self._watch.judgement
        sentence = f"{judgement.answer}: {judgement.sentence}"
        if sentence != self.status.progress:
            self.level, self.status.progress = LEVELS[judgement.answer], sentence
            self._guidance.publish(String(data=sentence))
        if judgement.answer != self._answer:
            self._answer = judgement.answer
            self.get_logger().info(sentence)


NODE = MonitorNode
