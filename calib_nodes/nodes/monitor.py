"""Reports on /diagnostics whether the calibration holds, and optionally corrects a moved camera."""

from lidar_camera_calib.msg import Progress
from std_msgs.msg import String

from calib_nodes.diagnostic import has
from calib_nodes.errors import InputError
from calib_nodes.methods.scene.drift import Judgement
from calib_nodes.methods.scene.watch import WAITING, DriftWatch
from calib_nodes.nodes.support.base import ERROR, HEARTBEAT_S, OK, WARN, CalibNode, latched
from calib_nodes.nodes.support.corrections import Corrections
from calib_nodes.nodes.support.latest_result import LatestResult
from calib_nodes.nodes.support.sensors import Images, Scans
from calib_nodes.nodes.support.switches import is_on
from calib_nodes.pipeline.correction import Corrector
from calib_nodes.results.objections import FROM_TF, misnamed, unfinished, with_objections
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Transform

LEVELS = {"holds": OK, "cannot tell": WARN, "off": ERROR}
# If the calibration is far off, no corner projects onto its surface. That yields as little data as
# a standing robot, so a wait this long mentions both causes.
LONG_WAIT_NS = 30_000_000_000
MAYBE_FAR_OFF = "If the robot has been driving, it may be far off: use `calib check` on a bag."


class MonitorNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._result = LatestResult(self)
        self._watched: Transform | None = None
        self._watch: DriftWatch | Corrector | None = None
        self._corrections = Corrections(self) if is_on(self, "correct") else None
        self._objections: tuple[str, ...] = ()
        self._guidance = self.create_publisher(String, "guidance", latched())
        self._progress = self.create_publisher(Progress, "progress", latched())
        self.level, self._answer, self._began_ns = WARN, "", 0
        self._judgement, self._waited_long, self._shown = WAITING, False, Progress()
        self._scans = Scans(self, self._on_frame)
        Images(self, self._on_image)
        self.every(HEARTBEAT_S, self._show)

    def _on_image(self, image: Image) -> None:
        row, saved = self._result.row(image.frame), self._result.calibration
        is_awaited = not saved.transforms and not saved.reasons
        if is_awaited and self.count_publishers(self.resolve_topic_name("result")):
            return
        if row is None:
            raise InputError(
                " ".join(saved.reasons * (not saved.transforms))
                or f"No calibration of {image.frame} has come on `result`: start `publisher`."
            )
        lidar = self._scans.input.frame or row.source
        if row is not self._watched:
            self._watched, self._began_ns = row, image.stamp_ns
            corrector = self._corrections and self._corrections.corrector(saved, row)
            self._watch = corrector or DriftWatch(
                row.T_target_source, row.time_offset_s, self.settings.check
            )
        if self._judgement is not WAITING:
            self._began_ns = image.stamp_ns
        self._waited_long = image.stamp_ns - self._began_ns > LONG_WAIT_NS
        self._objections = (unfinished(saved, row), misnamed(saved, row, image.frame, lidar))
        if self._objections[1] and isinstance(self._watch, Corrector):
            # The file may be another robot's, and correcting it would hide that.
            self._watch = DriftWatch(row.T_target_source, row.time_offset_s, self.settings.check)
        self._on_frame(self._result.with_lens(image))

    def _on_frame(self, frame: Scan | Image) -> None:
        if isinstance(frame, Scan) and frame.is_planar:
            raise InputError(
                "The monitor needs a 3D lidar: for a 2D one, run `calib check` on a bag."
            )
        if self._watch is None:
            return
        if self._corrections and isinstance(self._watch, Corrector):
            self._corrections.add(frame)
        else:
            self._watch.add(frame)
        self._judgement = self._watch.judgement
        judgement = self._verdict
        sentence = f"{judgement.answer}: {judgement.sentence}"
        if sentence != self.status.progress:
            self.level, self.status.progress = LEVELS[judgement.answer], sentence
            self._guidance.publish(String(data=sentence))
        if judgement.answer != self._answer:
            self._answer = judgement.answer
            self.get_logger().info(sentence)

    @property
    def _verdict(self) -> Judgement:
        objection = MAYBE_FAR_OFF * (self._judgement is WAITING and self._waited_long)
        return with_objections(self._judgement, objection, *self._objections)

    def _show(self) -> None:
        judgement = self._verdict
        progress = Progress(
            verdict=judgement.answer,
            guidance=self.status.problem or judgement.sentence,
            notes=[FROM_TF.text] * has(self._result.calibration.diagnostics, FROM_TF)
            + [self.status.advice] * bool(self.status.advice),
        )
        if progress != self._shown:
            self._shown = progress
            self._progress.publish(progress)


NODE = MonitorNode
