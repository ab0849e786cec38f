"""Publishes a saved calibration as static TF, and warns if it is unfit for this robot."""

import time
from pathlib import Path

from lidar_camera_calib.msg import Status
from rclpy.qos import QoSProfile
from std_msgs.msg import String

from calib_nodes.diagnostic import Diagnostic, has
from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import OK, WARN, CalibNode, latched
from calib_nodes.nodes.support.census import FrameCensus
from calib_nodes.nodes.support.frames import ResultPublisher
from calib_nodes.nodes.support.switches import is_on
from calib_nodes.pipeline.guess import tf_row
from calib_nodes.results.calibration_file import parse_calibration, read_calibration
from calib_nodes.results.joints import printable
from calib_nodes.results.messages import undetermined_in_words
from calib_nodes.results.objections import FROM_TF, unfinished
from calib_nodes.results.robot_tf import compare_with_tf
from calib_nodes.solver.calibration import LEVEL_DRIVE, Calibration
from calib_nodes.text.documents import parse_yaml

# The drivers' own static transforms get this long to arrive, so that no frame gets two parents.
LISTEN_S = 1.5
# The drivers get this long to start before a frame is reported as missing.
PATIENCE_S = 6.0
REPEAT_S = 60.0
LISTED_FRAMES = 12


class PublisherNode(CalibNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        file, self._results = self.path("calibration"), ResultPublisher(self)
        self._calibration = Calibration("failed")
        if is_on(self, "correct"):
            self.listen(String, "correction", self._on_correction, latched())
        if file is not None:
            self._begin(read_calibration(file))
        elif self.text("else_tf", "false") == "true":
            self._sensors: dict[str, str] = {}
            self._given: object = None
            self.listen(Status, "status", self._pass_on_tf, QoSProfile(depth=10))
        else:
            raise InputError("no file was named: give calibration:=FILE")

    def _begin(self, calibration: Calibration) -> None:
        self._calibration, self._census = calibration, FrameCensus(self)
        self._began, self._warned, self._warned_at = time.monotonic(), "", 0.0
        self._explained: set[str] = set()
        rows = calibration.transforms
        self._unfit = [text for row in rows if (text := unfinished(calibration, row))]
        # Even a `good` result of a rotating mount has unobservable axes.
        for warning in filter(None, map(undetermined_in_words, rows)):
            self.get_logger().warning(printable(warning))
        self._missing = {frame for row in rows for frame in (row.target, row.source)}
        self._timer = self.every(LISTEN_S, self._publish_once)
        self.every(LISTEN_S, self._watch)

    def _publish_once(self) -> None:
        self._timer.cancel()
        self.worker.submit("result", lambda: self._results.publish(self._calibration))
        self.status.progress = f"Publishing a {self._calibration.verdict} calibration."
        self.get_logger().info(self.status.progress)

    def _on_correction(self, message: String) -> None:
        document = parse_yaml(message.data, Path("correction"))
        self._calibration = calibration = parse_calibration(document, "the monitor's correction")
        self._unfit = [
            text for row in calibration.transforms if (text := unfinished(calibration, row))
        ]
        self._results.publish(calibration)
        self.status.progress = f"Publishing a {calibration.verdict} calibration, as corrected."
        self.get_logger().info(self.status.progress)

    def _watch(self) -> None:
        self.worker.submit("explain", self._explain)
        known = self._census.frames | set(self._results.frames.tree.frames)
        self._missing = {frame for frame in self._missing if frame.lstrip("/") not in known}
        if self._missing:
            self._census.look()
        else:
            self._census.close()
        now, warnings = time.monotonic(), list(dict.fromkeys(self._unfit))
        if self._missing and now - self._began > PATIENCE_S:
            warnings.append(_lacking(sorted(self._missing), sorted(known)))
        warning, calibration = printable(" ".join(warnings)), self._calibration
        # A level drive's result is fit for use, but some of its numbers were not measured.
        rows = calibration.transforms * has(calibration.diagnostics, LEVEL_DRIVE)
        unmeasured = printable(" ".join(filter(None, map(undetermined_in_words, rows))))
        self.status.advice = warning or unmeasured
        self.level = WARN if self.status.advice else OK
        if warning and (warning != self._warned or now - self._warned_at > REPEAT_S):
            self._warned, self._warned_at = warning, now
            self.get_logger().error(f"DO NOT RELY ON THIS TRANSFORM. {warning}")

    def _explain(self) -> None:
        for found in compare_with_tf(self._results.in_tree(self._calibration)):
            if found.sentence and found.sentence not in self._explained:
                self._explained.add(found.sentence)
                self.get_logger().info(f"{printable(found.sentence)}\n{found.urdf}".strip())

    def _pass_on_tf(self, status: Status) -> None:
        """With no file, publishes on `result` the robot's own TF between the two sensors."""
        self._sensors |= {stream.name: stream.frame for stream in status.inputs if stream.frame}
        camera, lidar = (self._sensors.get(name, "") for name in ("image", "points"))
        row = tf_row(self._results.frames.tree, camera, lidar)
        given = (camera, lidar, row and row.T_target_source.tobytes())
        if camera and lidar and self._given is None and self._calibration.transforms:
            # After a restart, the monitor's latched correction arrives first. It must not be
            # replaced.
            self._given = given
        if camera and lidar and given != self._given:
            self._given, reason = given, FROM_TF if row else _no_tf(camera, lidar)
            self.status.progress, rows = reason.text, (row,) if row else ()
            self._results.announce(Calibration.of("partial" if row else "failed", [reason], rows))


def _lacking(missing: list[str], known: list[str]) -> str:
    if not known:
        return f"No sensor message and no TF has arrived, so the frame {missing[0]} is unconfirmed."
    return (
        f"The robot has no frame {' and no frame '.join(missing)}, on TF or from a sensor: "
        f"check that the file is this robot's. It has {', '.join(known[:LISTED_FRAMES])}."
    )


def _no_tf(camera: str, lidar: str) -> Diagnostic:
    return Diagnostic(
        "no_tf", "No static TF joins {} to {}: publish it, or give calibration:=FILE."
    ).filled(lidar, camera)


NODE = PublisherNode
