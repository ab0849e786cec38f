"""Measures one camera's mounting again from ordinary driving, as lightly as the monitor watches."""

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.scene.drive import MIN_SEGMENTS, DriveStage
from calib_nodes.methods.scene.watch import LIGHT_ODOMETRY, LIGHT_SCENE, UNKNOWN_OFFSET_S
from calib_nodes.model.store import Span
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.tracker import ImageTracker
from calib_nodes.odometry.tracks import TrackLog
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import Solution, solve

SEGMENT_S, PATH_KEPT_NS = 4.0, 600_000_000_000
# How far from the saved mounting the adjustment looks, as 1σ.
START_DEG, START_M = 3.0, 0.03


class Remeasurement:
    """The saved row is only where the adjustment starts: the answer rests on the drive alone."""

    def __init__(self, saved: Transform, settings: SolverSettings) -> None:
        self._saved, self._settings = saved, settings
        self._start = Estimate.around(
            saved.T_target_source, START_DEG, START_M, saved.time_offset_s or 0.0, UNKNOWN_OFFSET_S
        )
        self._odometry, self._log = LidarOdometry(LIGHT_ODOMETRY), TrackLog(PATH_KEPT_NS)
        self._tracker = ImageTracker(
            LIGHT_SCENE.features, LIGHT_SCENE.image_width_px, LIGHT_ODOMETRY.max_gap_s
        )
        self._stage = DriveStage(LIGHT_SCENE, SEGMENT_S)
        self._lens: Intrinsics | None = None
        self._spans: list[Span] = []
        self.evidence = Evidence()

    @property
    def driven_s(self) -> float:
        return sum(span.end_ns - span.start_ns for span in self._spans) / 1e9

    def add(self, frame: Scan | Image) -> Solution | None:
        """An answer after each further segment, once there are enough to test each other."""
        if isinstance(frame, Image):
            self._lens = frame.intrinsics
            if seen := self._tracker.add(frame):
                self._stage.add(seen)
            return None
        self._stage.add(frame)
        self._log.extend(self._odometry.add(frame))
        if not self._stage.is_due_a_trim(frame.stamp_ns) or not (tracks := self._log.tracks()):
            return None
        self._stage.trim(tracks, {self._saved.target: self._start.time_offset_s})
        # The last span still grows.
        spans = [s for s in self._stage.spans(tracks) if s.end_ns != tracks[-1].stamps_ns[-1]]
        is_new, self._spans = spans != self._spans, spans
        return self._solved() if is_new and len(spans) >= MIN_SEGMENTS else None

    def _solved(self) -> Solution | None:
        if self._lens is None:
            return None
        camera, lidar = self._saved.target, self._saved.source
        adjusted = self._stage.adjust(lidar, self._log.tracks(), {camera: self._start}, self._spans)
        found = self._stage.result(camera, adjusted)
        self.evidence = found.evidence
        clouds = [view.scan.points for view in found.evidence.views]
        seen = FieldOfView(CameraModel(self._lens), clouds)
        return solve(camera, lidar, [found], self._settings, self._saved.T_target_source, (), seen)
