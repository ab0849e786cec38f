"""Measures one camera's mounting again from ordinary driving, with the monitor's light settings."""

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.scene.drive import MIN_SEGMENTS, DriveStage
from calib_nodes.methods.scene.watch import KNOCK_DEG, LIGHT_ODOMETRY, LIGHT_SCENE, UNKNOWN_OFFSET_S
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
# The σ of the initial translation about the saved one.
START_M = 0.03


class Remeasurement:
    """The saved row only initialises the adjustment. The result depends on the drive alone."""

    _latest_ns: int

    def __init__(self, saved: Transform, settings: SolverSettings) -> None:
        self._settings, self._T_saved = settings, saved.T_target_source
        self._start = Estimate.around(
            self._T_saved, KNOCK_DEG, START_M, saved.time_offset_s or 0.0, UNKNOWN_OFFSET_S
        )
        self._camera = ""
        self._lens: Intrinsics | None = None
        self.evidence = Evidence()
        self._begin()

    @property
    def driven_s(self) -> float:
        return sum(span.end_ns - span.start_ns for span in self._spans) / 1e9

    def add(self, frame: Scan | Image) -> Solution | None:
        """Returns a solution after each new segment, once there are enough to compare."""
        if isinstance(frame, Image):
            self._camera, self._lens = frame.frame, frame.intrinsics
            if seen := self._tracker.add(frame):
                self._stage.add(seen)
            return None
        if frame.stamp_ns < self._latest_ns - SEGMENT_S * 1e9:
            # The clock was set back, or a bag has looped: what follows is another drive.
            found = self._solved(frame.frame, self._stage.spans(self._log.tracks()))
            self._begin()
            return found
        self._latest_ns = frame.stamp_ns
        self._stage.add(frame)
        self._log.extend(self._odometry.add(frame))
        if not self._stage.is_due_a_trim(frame.stamp_ns) or not (tracks := self._log.tracks()):
            return None
        self._stage.trim(tracks, {self._camera: self._start.time_offset_s})
        # The last span still grows.
        spans = [s for s in self._stage.spans(tracks) if s.end_ns != tracks[-1].stamps_ns[-1]]
        return self._solved(frame.frame, spans)

    def _begin(self) -> None:
        self._odometry, self._log = LidarOdometry(LIGHT_ODOMETRY), TrackLog(PATH_KEPT_NS)
        self._tracker = ImageTracker(
            LIGHT_SCENE.features, LIGHT_SCENE.image_width_px, LIGHT_ODOMETRY.max_gap_s
        )
        self._stage = DriveStage(LIGHT_SCENE, SEGMENT_S)
        self._spans, self._latest_ns = list[Span](), 0

    def _solved(self, lidar: str, spans: list[Span]) -> Solution | None:
        is_new, self._spans = spans != self._spans, spans
        if not is_new or len(spans) < MIN_SEGMENTS or self._lens is None:
            return None
        adjusted = self._stage.adjust(lidar, self._log.tracks(), {self._camera: self._start}, spans)
        found = self._stage.result(self._camera, adjusted)
        self.evidence = found.evidence
        clouds = [view.scan.points for view in found.evidence.views]
        seen = FieldOfView(CameraModel(self._lens), clouds)
        return solve(self._camera, lidar, [found], self._settings, self._T_saved, (), seen)
