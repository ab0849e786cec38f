"""The base of the nodes that detect stops, and search each for a target."""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np
from geometry_msgs.msg import Point
from lidar_camera_calib.srv import DropStop
from sensor_msgs.msg import Image as ImageMessage
from visualization_msgs.msg import Marker, MarkerArray

from calib_nodes.errors import InputError
from calib_nodes.features.stops import StopCollector
from calib_nodes.methods.evidence import Evidence, Table
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.methods.target import TargetStage
from calib_nodes.nodes.support.base import latched
from calib_nodes.nodes.support.messages import header, image_message, xyz
from calib_nodes.nodes.support.stage_node import StageNode
from calib_nodes.nodes.support.worker import Worker
from calib_nodes.odometry.clocks import ClockWatch
from calib_nodes.pipeline.camera_run import target_stage
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.result_store import DROPPED_TABLE, STOPS_TABLE
from calib_nodes.results.overlay import draw_marks
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import LENS, POSE
from calib_nodes.sensors.frames import Image, Scan, View

# The views are matched again if the first estimate turns or moves by this much.
NEW_GUESS = np.array([np.radians(1.0)] * 3 + [0.2] * 3 + [np.inf])
TRUSTED_OFFSET_S = 0.05
LINE_WIDTH_M = 0.01
WAITING_VIEWS = 12
# After this many heartbeats with no frame, the stop in progress is over.
STOP_ENDED_BEATS = 5
NEEDS_PRINT = "A 2D lidar needs a printed board: give target_file:=FILE, in place of target:=board."
NO_OVERLAP = (
    "The scans' and the images' stamps do not overlap: drive some turns, so that the offset "
    "between their clocks can be measured."
)


class TargetNode(StageNode):
    """The intake thread detects stops, so none is missed while the worker is searching."""

    _used_guess: Estimate | None
    _is_growing: bool
    latest: View | None

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._job, self.intake = self.job(), Worker()
        self._waiting: deque[tuple[StopCollector, View]] = deque(maxlen=WAITING_VIEWS)
        self._markers = self.create_publisher(MarkerArray, "target/markers", latched())
        self._picture = self.create_publisher(ImageMessage, "target/image", latched())
        self._begin("")
        self.serve(DropStop, "drop_stop", self._on_drop)
        self.serve(DropStop, "restore_stop", self._on_restore)

    def job(self) -> Job:
        raise NotImplementedError

    def reset(self) -> None:
        super().reset()
        self._begin(self._stops.camera)

    def close(self) -> None:
        self._end_stop()
        self._take_views()

    def pending(self) -> str:
        if self._is_growing and self.silent_beats >= STOP_ENDED_BEATS:
            self.intake.submit("end", self._end_stop)
        if self.worker.has("stops") or self.worker.is_solving:
            return "Searching the stops."
        return "Recording a stop." if self._is_growing else super().pending()

    def on_frame(self, frame: Scan | Image) -> None:
        stops = self._stops
        if self.planar_scan is not None and self._job.sought != "checkerboard":
            if self._job.sought == "board":
                raise InputError(NEEDS_PRINT)
            # A single scan line cannot locate a box's corner, so a 2D lidar uses the drive alone.
            return
        if isinstance(frame, Image) and frame.frame != stops.camera:
            self.worker.submit("camera", partial(self._follow, frame.frame))
            return
        self._clocks.add(frame)
        if isinstance(frame, Scan):
            stops.time_offset_s = self._time_offset_s(frame.frame)
        if (view := stops.add(frame)) is not None:
            self._waiting.append((stops, view))
        if self._waiting and (self.settings.live.searches_per_stop > 1 or not stops.holding):
            self.worker.submit("stops", self._take_views)
        self.status.holding = stops.holding
        self._is_growing = stops.holding and (self._is_growing or view is not None)
        if stops.lacks_scans:
            self.status.advice = NO_OVERLAP

    def on_guess(self, guess: Estimate) -> None:
        used = self._used_guess
        if self.latest and (used is None or (np.abs(guess.minus(used)) > NEW_GUESS).any()):
            self.measure()

    def measure(self) -> StageResult:
        self._used_guess = self.guess
        result = self.stage.result(self.belief)
        result = replace(result, warnings=(*result.warnings, *self._stops.lag_warnings()))
        rows = tuple((name, self.describe(name)) for name in self._kept)
        tables = [Table(STOPS_TABLE, ("stop", "found"), rows)]
        if dropped := tuple((name, "Dropped.") for name in self._dropped):
            tables.append(Table(DROPPED_TABLE, ("stop", "found"), dropped))
        listed = Evidence(tuple(self._kept.values()), tables=tuple(tables))
        self.report(replace(result, evidence=listed + replace(result.evidence, views=())))
        if self.latest is not None:
            self.status.progress = f"At {self.latest.name}: {self.describe(self.latest.name)}"
            self.status.advice = ""
            self._show(self.latest, result)
        return result

    def describe(self, view_name: str) -> str:
        return self.stage.describe(view_name)

    def view_named(self, name: str) -> View:
        """An empty name means the latest view."""
        if self.latest is None:
            raise InputError("No stop was seen: stand still for three seconds before the target.")
        if name and name not in self._kept:
            raise InputError(f"There is no view {name!r}: choose from {', '.join(self._kept)}.")
        return self._kept[name or self.latest.name]

    def _on_drop(self, request: DropStop.Request, reply: DropStop.Response) -> None:
        name = self.view_named(request.view).name
        self.stage.drop_view(name)
        self._dropped[name] = self._kept.pop(name)
        self.latest = next(reversed(self._kept.values()), None)
        if self.latest is None:
            self.status.progress = ""
            self._markers.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
        self.measure()
        reply.success, reply.message = True, f"Dropped {name}."

    def _on_restore(self, request: DropStop.Request, reply: DropStop.Response) -> None:
        name = request.view or next(reversed(self._dropped), "")
        if name not in self._dropped:
            raise InputError(f"{name or 'No stop'} {'is not' if name else 'was'} dropped.")
        view = self._dropped.pop(name)
        self.stage.add_view(view)
        self._keep([view])
        reply.success, reply.message = True, f"Brought back {name}."

    def _end_stop(self) -> None:
        if (view := self._stops.finish()) is not None:
            self._waiting.append((self._stops, view))
        self.worker.submit("stops", self._take_views)
        self.status.holding = self._is_growing = False

    def _follow(self, camera: str) -> None:
        if camera != self._stops.camera:
            self._begin(camera)

    def _begin(self, camera: str) -> None:
        stage = target_stage(camera, self._job, self.settings)
        assert stage is not None
        self.stage: TargetStage = stage
        self._stops = StopCollector(
            camera, self.settings.stops, whole_scene=self._job.sought != "trihedron", early=True
        )
        self._clocks = ClockWatch()
        # The stop in progress has given an early view, which a fuller one will replace.
        self._is_growing = False
        self.latest = None
        self._kept: dict[str, View] = {}
        self._dropped: dict[str, View] = {}
        # Every stop's name, in the order in which they came.
        self._order: dict[str, None] = {}
        self._used_guess = None
        self.status.progress = ""

    def _time_offset_s(self, lidar: str) -> float:
        if (guess := self.guess) is not None and guess.sigmas[-1] < TRUSTED_OFFSET_S:
            return guess.time_offset_s
        return self._clocks.offset_s(lidar, self._stops.camera)

    def _take_views(self) -> None:
        """Searches each waiting stop's latest view. Views from before a reset are discarded."""
        waiting = [self._waiting.popleft() for _ in range(len(self._waiting))]
        views = {view.name: view for stops, view in waiting if stops is self._stops}
        self._order |= dict.fromkeys(views)
        # A stop that was dropped while still in progress stays dropped when its complete view
        # arrives.
        self._dropped |= {name: views.pop(name) for name in views.keys() & self._dropped.keys()}
        for view in views.values():
            self.stage.add_view(view)
        if views:
            self._keep(list(views.values()))

    def _keep(self, added: list[View]) -> None:
        views = self._kept | {view.name: view for view in added}
        self._kept = {name: views[name] for name in self._order if name in self.stage.view_names}
        self.latest = next(reversed(self._kept.values()), None)
        self.measure()

    def _show(self, view: View, result: StageResult) -> None:
        marks = [mark for mark in result.evidence.marks if mark.view == view.name]
        image, canvas = view.image, view.image.pixels.bgr().copy()
        values = Belief.of_stage(*result.factors).values if result.estimate else None
        lens = CameraModel(image.intrinsics).lens(values[LENS]) if values else image.intrinsics
        draw_marks(canvas, marks, values[POSE] if values else None, lens)
        self._picture.publish(image_message(canvas, image.frame, image.stamp_ns))
        # With a namespace, RViz would delete only the markers in it.
        markers = [Marker(header=header(view.scan.frame), action=Marker.DELETEALL)]
        for number, mark in enumerate(marks):
            marker = Marker(
                header=header(view.scan.frame), ns="targets", id=number, type=Marker.LINE_LIST
            )
            marker.scale.x, marker.color.a = LINE_WIDTH_M, 1.0
            marker.color.r, marker.color.g, marker.color.b = (
                (1.0, 0.0, 1.0) if mark.used else (0.6, 0.6, 0.6)
            )
            marker.points = [
                xyz(Point, p) for line in mark.lidar_lines for p in np.repeat(line, 2, axis=0)[1:-1]
            ]
            markers.append(marker)
        self._markers.publish(MarkerArray(markers=markers))
