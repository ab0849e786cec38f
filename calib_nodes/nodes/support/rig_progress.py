"""Publishes the `rig` node's progress for each sensor, and all overlays in one picture."""

import array
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import cv2
import numpy as np
from lidar_camera_calib import msg

from calib_nodes.arrays import Array
from calib_nodes.nodes.support.announcer import Announcer
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.pipeline.autosave import Autosave
from calib_nodes.pipeline.guidance import Guidance
from calib_nodes.pipeline.rig_live import SensorState
from calib_nodes.results.advice import advice_in_words
from calib_nodes.results.messages import accuracy_in_words, wheels_in_words
from calib_nodes.results.overlay import LIDAR_BGR, draw_points, overlaid
from calib_nodes.results.pictures import encoded
from calib_nodes.results.rig_rows import between, camera_rows
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Calibration
from calib_nodes.solver.level_axes import level_axes

TILE_PX, PREVIEW_S, FONT = (480, 360), 1.0, cv2.FONT_HERSHEY_SIMPLEX


class RigProgress:
    def __init__(self, node: CalibNode) -> None:
        self._node, self._drawn_at = node, 0.0
        self._announcer = Announcer(node)
        self._sensors = node.create_publisher(msg.Sensors, "progress/sensors", latched())
        self._preview = node.create_publisher(msg.Preview, "overlay/preview", 1)
        self._sent: msg.Sensors | None = None
        # The result that the latest picture was drawn with.
        self.drawn: Calibration | None = None

    def publish(
        self,
        states: Sequence[SensorState],
        calibration: Calibration,
        said: Guidance,
        autosave: Autosave,
    ) -> None:
        # Each goal shows the sensor that lags most. A carried rig's turns come first.
        goals: dict[str, msg.Goal] = {}
        for state in sorted(states, key=lambda state: not state.is_carried):
            for name, count, wanted in state.goals:
                if name not in goals or count < goals[name].count:
                    goals[name] = msg.Goal(name=name, count=count, wanted=wanted)
        # Omit the reasons during a solve, which will replace them, and at the end, when the
        # guidance lists them.
        is_told = said.phase in ("solving", "ended")
        reasons = [] if is_told else advice_in_words(replace(calibration, next_step=""))
        progress = msg.Progress(
            verdict=calibration.verdict,
            goals=list(goals.values()),
            notes=[*wheels_in_words(calibration.wheels), *reasons],
            joint="\n".join(calibration.urdf_changes * (said.phase == "done")),
        )
        self._announcer.publish(said, progress, autosave)
        is_driven = said.phase in ("waiting", "measuring")
        sensors = msg.Sensors(sensors=[_sensor(s, calibration, is_driven) for s in states])
        if sensors != self._sent:
            self._sent = sensors
            self._sensors.publish(sensors)

    def draw(self, latest: Mapping[str, Scan | Image], calibration: Calibration) -> None:
        """Draws only while a page is open.

        The frames are not synchronised, so points lag in a turn.
        """
        images = [frame for _, frame in sorted(latest.items()) if isinstance(frame, Image)]
        is_due = time.monotonic() - self._drawn_at > PREVIEW_S
        if not (is_due and images and self._preview.get_subscription_count()):
            return
        self._drawn_at, rows = time.monotonic(), {r.target: r for r in camera_rows(calibration)}
        self.drawn = calibration
        scanners = [f for f in latest.values() if isinstance(f, Scan) and f.is_planar]
        (width, height), columns = TILE_PX, int(np.ceil(np.sqrt(len(images))))
        canvas = np.full((-(-len(images) // columns) * height, columns * width, 3), 24, np.uint8)
        for number, image in enumerate(images):
            row, lens = rows.get(image.frame), image.intrinsics
            scan = latest.get(source := row.source if row else "")
            points = scan.points if isinstance(scan, Scan) else np.zeros((0, 3))
            fitting_px = min(width, height * lens.width // lens.height)
            tile = overlaid(image, points, (), row.T_target_source if row else None, fitting_px)
            for scan in scanners:
                if (pair := between(calibration, image.frame, scan.frame)) and scan.frame != source:
                    small = replace(
                        lens.shrunk(lens.width / tile.shape[1]),
                        width=tile.shape[1],
                        height=len(tile),
                    )
                    tile = draw_points(tile, scan.points, pair.T_target_source, small, LIDAR_BGR)
            _label(tile, image.frame)
            place = canvas[number // columns * height :, number % columns * width :]
            place[: len(tile), : tile.shape[1]] = tile[:height, :width]
        preview = msg.Preview()
        preview.image.header.frame_id = f"{len(images)} camera(s)"
        preview.image.format, preview.image.data = "jpeg", array.array("B", encoded(canvas, ".jpg"))
        self._preview.publish(preview)


def _label(tile: Array, name: str) -> None:
    text = name.encode("ascii", "replace").decode()
    (width, height), _ = cv2.getTextSize(text, FONT, 0.5, 1)
    tile[: height + 14, : width + 12] //= 3
    cv2.putText(tile, text, (6, height + 6), FONT, 0.5, (255, 255, 255), 1, cv2.LINE_AA)


def _sensor(state: SensorState, calibration: Calibration, is_driven: bool) -> msg.Sensor:
    rows = [row for row in calibration.transforms if row.source == state.name]
    is_root = any(row.target == state.name for row in calibration.transforms)
    found = "The other sensors are given in its frame." if is_root else "No estimate yet."
    if rows:
        found = f"In {rows[0].target}: {accuracy_in_words(rows[0])}."
    return msg.Sensor(
        name=state.name,
        known=is_root
        or any({*r.undetermined} <= {*level_axes(r, calibration.transforms)} for r in rows),
        found=f"{found} {state.advice * is_driven}".strip(),
        goals=[
            msg.Goal(name=name, count=count, wanted=wanted) for name, count, wanted in state.goals
        ],
    )
