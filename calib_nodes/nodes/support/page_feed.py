"""Collects what the live page shows. It subscribes only while a page is open."""

import time
from typing import Any

from lidar_camera_calib import msg
from rclpy.qos import QoSProfile

from calib_nodes.errors import InputError
from calib_nodes.methods.evidence import MAX_KEPT_VIEWS
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.messages import transform_matrix
from calib_nodes.nodes.support.views import drawings_from, view_from
from calib_nodes.pipeline.launch_terms import in_launch_terms
from calib_nodes.results.overlay import overlaid
from calib_nodes.results.pictures import encoded

STOP_WIDTH_PX = 1280
WAITING_MESSAGES = 30
NO_SOURCE = "The node that gives the guidance has ended: see the launch's terminal."


class PageFeed:
    """All topics but the preview are latched, so a page that opens late misses nothing."""

    def __init__(self, node: CalibNode) -> None:
        self._node = node
        self._subscriptions: list[Any] = []
        self.preview, self._progress, self._result = msg.Preview(), msg.Progress(), msg.Result()
        self._sensors, self._page, self._previewed_at = msg.Sensors(), msg.Page(), 0.0
        # The page reloads the live picture when `_frame` changes, and a stop's when `_version`
        # does.
        self._frame = self._version = 0
        self.forget_stops()

    def forget_stops(self) -> None:
        self._views: dict[tuple[str, str], msg.View] = {}
        self._findings: dict[str, msg.Findings] = {}

    def follow(self, wanted: bool) -> None:
        """Subscribes or unsubscribes. It must run on the executor's thread."""
        while self._subscriptions and not wanted:
            self._node.destroy_subscription(self._subscriptions.pop())
            self.preview, self._progress, self._page = msg.Preview(), msg.Progress(), msg.Page()
        if wanted and not self._subscriptions:
            self._subscriptions = [
                self._node.create_subscription(*each)
                for each in (
                    (msg.Preview, "overlay/preview", self._on_preview, QoSProfile(depth=1)),
                    (msg.Progress, "progress", self._on_progress, latched()),
                    (msg.Page, "progress/page", self._on_page, latched()),
                    (msg.Sensors, "progress/sensors", self._on_sensors, latched()),
                    (msg.Result, "result", self._on_result, latched()),
                    (msg.View, "views", self._on_view, latched(WAITING_MESSAGES)),
                    (msg.Findings, "observations", self._on_findings, latched(WAITING_MESSAGES)),
                )
            ]

    def state(self) -> dict[str, Any]:
        page, preview = self._shown(), self.preview
        progress = page.progress
        return {
            **_fields(page, "phase", "step", "detail"),
            **{name: list(getattr(page, name)) for name in ("pending", "saved", "lacking")},
            **_fields(progress, "verdict", "guidance", "done", "joint"),
            **{name: list(getattr(progress, name)) for name in ("sigmas", "limits", "notes")},
            "goals": _goals(progress),
            "sensors": [
                {**_fields(sensor, "name", "known", "found"), "goals": _goals(sensor)}
                for sensor in self._sensors.sensors
            ],
            "stops": [_stop(stop, dropped=False) for stop in progress.stops]
            + [_stop(stop, dropped=True) for stop in page.dropped],
            "frame_age_s": round(time.monotonic() - self._previewed_at),
            "frame": self._frame * bool(len(preview.image.data)),
            "version": self._version,
            "camera": preview.image.header.frame_id,
            "at_stop": preview.stop,
            "has_plan": bool(len(preview.plan)) and not self._result.transforms,
        }

    def view(self, run: str, name: str) -> msg.View:
        if (view := self._views.get((run, name))) is None:
            raise InputError(f"No picture of {name} has come.")
        return view

    def picture(self, run: str, name: str) -> bytes:
        view, findings = view_from(self.view(run, name)), self._findings.get(run, msg.Findings())
        marks = [mark for mark in drawings_from(findings).marks if mark.view == name]
        rows = self._result.transforms
        T = transform_matrix(rows[0].target_from_source) if rows else None
        return encoded(overlaid(view.image, view.scan.points, marks, T, STOP_WIDTH_PX), ".jpg")

    def _shown(self) -> msg.Page:
        page, progress = self._page, self._progress
        if progress.verdict and not self._has_publisher("progress"):
            return msg.Page(phase="waiting", step=NO_SOURCE, saved=page.saved)
        if page.phase or self._has_publisher("progress/page"):
            return page
        # The monitor sends only Progress, and its verdict is never provisional.
        return msg.Page(progress=progress, phase="watching", step=progress.guidance)

    def _has_publisher(self, topic: str) -> bool:
        return bool(self._node.count_publishers(self._node.resolve_topic_name(topic)))

    def _on_preview(self, preview: msg.Preview) -> None:
        self.preview, self._frame, self._previewed_at = preview, self._frame + 1, time.monotonic()

    def _on_page(self, page: msg.Page) -> None:
        self._page = page

    def _on_progress(self, progress: msg.Progress) -> None:
        self._progress = progress

    def _on_sensors(self, sensors: msg.Sensors) -> None:
        self._sensors = sensors

    def _on_result(self, result: msg.Result) -> None:
        # A stop's picture is redrawn when the verdict changes, not for each small change of the
        # pose.
        self._version += result.verdict != self._result.verdict
        self._result = result

    def _on_view(self, view: msg.View) -> None:
        self._views[str(view.run), view.name] = view
        self._version += 1
        if len(self._views) > MAX_KEPT_VIEWS:
            del self._views[next(iter(self._views))]

    def _on_findings(self, findings: msg.Findings) -> None:
        self._findings[str(findings.run)] = findings
        self._version += 1


def _stop(stop: msg.Stop, dropped: bool) -> dict[str, Any]:
    # A run's number is sent as text, since it exceeds the precision of a JavaScript number.
    said = {"run": str(stop.run), "found": in_launch_terms(stop.found), "dropped": dropped}
    return said | _fields(stop, "name", "used", "editable")


def _goals(message: Any) -> list[dict[str, Any]]:
    return [_fields(goal, "name", "count", "wanted") for goal in message.goals]


def _fields(message: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(message, name) for name in names}
