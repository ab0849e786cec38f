"""Keeps the latest stop's matched edges, to draw them while the robot still stands there."""

import numpy as np
from lidar_camera_calib import msg

from calib_nodes.features.stillness import Thumbnail
from calib_nodes.methods.evidence import Mark
from calib_nodes.methods.scene import STAGE as NATURAL
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.nodes.support.views import drawings_from, view_from
from calib_nodes.sensors.frames import Image

# The stop's lines are drawn on a live image that has moved less than this.
SAME_PICTURE_RAD = np.radians(0.15)
WAITING_MESSAGES = 30


class LatestStop:
    """Nothing is decoded until it is asked for."""

    def __init__(self, node: CalibNode) -> None:
        self._views: dict[tuple[int, str], msg.View] = {}
        self._findings: msg.Findings | None = None
        self._decoded: tuple[Thumbnail, list[Mark]] | None = None
        node.listen(msg.View, "views", self._on_view, latched(WAITING_MESSAGES))
        node.listen(msg.Findings, "observations", self._on_findings, latched(WAITING_MESSAGES))

    def reset(self) -> None:
        self._findings = None

    def shown_in(self, image: Image) -> tuple[str, list[Mark]]:
        """The stop's name and marks. Both are empty once the robot has moved on."""
        findings = self._findings
        name = findings.views[-1] if findings and findings.views else ""
        if findings is None or (findings.run, name) not in self._views:
            return "", []
        if self._decoded is None:
            marks = [mark for mark in drawings_from(findings).marks if mark.view == name]
            self._decoded = Thumbnail(view_from(self._views[findings.run, name]).image), marks
        then, marks = self._decoded
        still = then.shows_the_same(Thumbnail(image), SAME_PICTURE_RAD, whole_scene=False)
        return (name, marks) if still else ("", [])

    def _on_view(self, view: msg.View) -> None:
        self._views.pop((view.run, view.name), None)
        self._views[view.run, view.name], self._decoded = view, None
        if len(self._views) > WAITING_MESSAGES:
            del self._views[next(iter(self._views))]

    def _on_findings(self, findings: msg.Findings) -> None:
        if findings.stage != NATURAL:
            self._findings, self._decoded = findings, None
