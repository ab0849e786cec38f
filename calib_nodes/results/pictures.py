"""Chooses the views that a result shows, and draws them."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.evidence import Mark
from calib_nodes.results.overlay import (
    IMAGE_BGR,
    LIDAR_BGR,
    UNUSED_BGR,
    draw_lines,
    overlaid,
    projected_lines,
)
from calib_nodes.results.rig_rows import camera_rows
from calib_nodes.sensors.frames import View
from calib_nodes.solver.calibration import Outcome, Transform

MAX_VIEWS_A_CAMERA = 6
MAX_NAME_LENGTH = 60
CLOSE_UP_PX = 320


@dataclass(frozen=True, eq=False)
class Shown:
    """One view, with its marks and its camera's row. A camera that failed has no row."""

    view: View
    marks: tuple[Mark, ...]
    row: Transform | None

    def overlay(self, width_px: int, T_camera_lidar: Array | None = None) -> Array:
        """At most this wide. It is under the result, unless another transform is given."""
        if T_camera_lidar is None and self.row is not None:
            T_camera_lidar = self.row.T_target_source
        view = self.view
        return overlaid(view.image, view.scan.points, self.marks, T_camera_lidar, width_px)

    def close_up(self, mark: Mark) -> Array | None:
        """A square around one mark. None if it is out of view."""
        image, T = self.view.image, self.row.T_target_source if self.row else None
        lidar_lines = [] if T is None else projected_lines(mark, T, image.intrinsics)
        lines = [line for line in (*mark.image_lines, *lidar_lines) if len(line)]
        if not lines:
            return None
        pixels = np.vstack(lines)
        scale = CLOSE_UP_PX / max(1.25 * np.ptp(pixels, axis=0).max(), 40)
        shift = CLOSE_UP_PX / 2 - scale * (pixels.min(axis=0) + pixels.max(axis=0)) / 2
        zoom = np.column_stack([scale * np.eye(2), shift])
        canvas = cv2.warpAffine(image.pixels.bgr(), zoom, (CLOSE_UP_PX, CLOSE_UP_PX))
        colours = (IMAGE_BGR, LIDAR_BGR) if mark.used else (UNUSED_BGR, UNUSED_BGR)
        draw_lines(canvas, (scale * line + shift for line in mark.image_lines), colours[0], 3)
        draw_lines(canvas, (scale * line + shift for line in lidar_lines), colours[1], 1)
        return canvas


def views_by_camera(outcome: Outcome) -> dict[str, list[Shown]]:
    rows = {row.target: row for row in camera_rows(outcome.calibration)}
    cameras: dict[str, list[Shown]] = {}
    for view in outcome.evidence.views:
        camera = view.image.frame
        marks = [m for m in outcome.evidence.marks if (m.camera, m.view) == (camera, view.name)]
        if view.image.intrinsics.origin == "found" and camera in rows:
            # The views hold the rough lens, and the transform is for the final one.
            lens = rows[camera].intrinsics or view.image.intrinsics
            view = replace(view, image=replace(view.image, intrinsics=lens))
        cameras.setdefault(camera, []).append(Shown(view, tuple(marks), rows.get(camera)))
    return cameras


def choose(views: list[Shown], limit: int = MAX_VIEWS_A_CAMERA) -> list[Shown]:
    """Views spread evenly over the run, in order. Those with a used detection are preferred."""
    marked = [shown for shown in views if any(mark.used for mark in shown.marks)]
    chosen = _spread(marked, limit)
    chosen += _spread([shown for shown in views if shown not in marked], limit - len(chosen))
    return [shown for shown in views if shown in chosen]


def fitted(bgr: Array, width_px: int) -> Array:
    scale = width_px / bgr.shape[1]
    return bgr if scale >= 1 else cv2.resize(bgr, None, None, scale, scale, cv2.INTER_AREA)


def encoded(bgr: Array, extension: str) -> bytes:
    options = [cv2.IMWRITE_JPEG_QUALITY, 85] if extension == ".jpg" else []
    return cv2.imencode(extension, bgr, options)[1].tobytes()


class FileNames:
    """Safe and distinct file names, whatever the frames and views are called."""

    def __init__(self) -> None:
        self._uses: Counter[str] = Counter()

    def make(self, kind: str, shown: Shown, extension: str) -> str:
        parts = (shown.view.image.frame, shown.view.name)
        safe = (re.sub("[^A-Za-z0-9.-]+", "_", part).strip("_")[:MAX_NAME_LENGTH] for part in parts)
        stem = "_".join([kind, *filter(None, safe)])
        self._uses[stem.lower()] += 1
        uses = self._uses[stem.lower()]
        return stem + (f"+{uses}" if uses > 1 else "") + extension


def _spread(views: list[Shown], count: int) -> list[Shown]:
    return [views[round(at)] for at in np.linspace(0, len(views) - 1, min(count, len(views)))]
