"""The calls of `calib pick`'s page."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import rankdata

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import texts
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import lengths
from calib_nodes.methods.clicks.consensus import MIN_PAIRS
from calib_nodes.page.document import Document
from calib_nodes.page.server import Arguments, Call, PageServer, index, numbers
from calib_nodes.pipeline.picking import Picking
from calib_nodes.results.overlay import overlaid
from calib_nodes.results.pictures import encoded
from calib_nodes.results.summary import summary
from calib_nodes.sensors.frames import View
from calib_nodes.solver.calibration import Calibration

OVERLAY_WIDTH_PX, MAX_CLOUD_POINTS = 1280, 300_000
# With these many, a wrong pair stands out.
ADVISED_PAIRS = 6
# From the sliders' degrees and metres.
TO_SI = np.repeat([np.pi / 180, 1.0], 3)
MAX_STEP = np.repeat([180.0, 10.0], 3)


class PickPage:
    """The calls run on the server's threads, and refining on its caller's."""

    def __init__(self, picking: Picking) -> None:
        self._picking, self._lock = picking, threading.Lock()
        self.refining = threading.Event()
        self._version, self._verdict, self._summary, self._said = 0, "", "", ""

    def serve(self, host: str, port: int) -> PageServer:
        picking = self._picking
        reads = {
            "state": self._locked_state,
            "image": lambda asked: encoded(self._view(asked).image.pixels.bgr(), ".jpg"),
            "cloud": lambda asked: _cloud_bytes(self._view(asked)),
            "overlay": self._overlay,
        }
        changes: dict[str, Callable[[Arguments], object]] = {
            "add": lambda asked: picking.add(
                index(asked, "view", len(picking.views)),
                numbers(asked, "pixel", 2),
                numbers(asked, "point", 3),
            ),
            "remove": lambda asked: picking.remove(index(asked, "pair", len(picking.pairs))),
            "nudge": self._nudge,
            "refine": lambda _: self.refining.set(),
        }
        actions = {name: self._changing(change) for name, change in changes.items()}
        document = Document.of("Pick pairs", "pick.html", "viewports.js", "pick.js")
        return PageServer(host, port, document, reads, actions)

    def refined(self, calibration: Calibration | None, sentence: str) -> None:
        with self._lock:
            self._verdict = calibration.verdict if calibration else "failed"
            self._summary, self._said = summary(calibration) if calibration else "", sentence
            camera = self._picking.views[0].view.image.frame
            for row in calibration.transforms if calibration else ():
                if row.target == camera:
                    self._picking.start_from(row.T_target_source)
            self._version += 1
            self.refining.clear()

    def _changing(self, change: Callable[[Arguments], object]) -> Call:
        def call(asked: Arguments) -> dict[str, Any]:
            with self._lock:
                if self.refining.is_set():
                    raise InputError("Wait until the refining is over.")
                change(asked)
                # The verdict was on a transform that is no longer the one shown.
                self._version, self._verdict, self._said = self._version + 1, "", ""
                return self._state()

        return call

    def _nudge(self, asked: Arguments) -> None:
        self._picking.step = numbers(asked, "step", 6).clip(-MAX_STEP, MAX_STEP) * TO_SI

    def _view(self, asked: Arguments) -> View:
        return self._picking.views[index(asked, "view", len(self._picking.views))].view

    def _overlay(self, asked: Arguments) -> bytes:
        view, T = self._view(asked), self._picking.T_camera_lidar
        return encoded(overlaid(view.image, view.scan.points, (), T, OVERLAY_WIDTH_PX), ".jpg")

    def _locked_state(self, asked: Arguments) -> dict[str, Any]:
        with self._lock:
            return self._state()

    def _state(self) -> dict[str, Any]:
        picking, fit = self._picking, self._picking.fit
        places = {each.key: number for number, each in enumerate(picking.views)}
        names = [each.view.name for each in picking.views]
        pairs = [
            {
                "view": places.get(pair.key),
                "name": names[places[pair.key]] if pair.key in places else str(pair.key),
                "pixel": pair.pixel.tolist(),
                "point": pair.point.tolist(),
                "miss_px": None if fit.residuals_px is None else float(fit.residuals_px[number]),
                "kept": fit.kept is None or bool(fit.kept[number]),
            }
            for number, pair in enumerate(picking.pairs)
        ]
        return {
            "views": names,
            "pairs": pairs,
            "step": (picking.step / TO_SI).tolist(),
            "ahead": picking.T_camera_lidar[2, :3].tolist(),
            "file": str(picking.file),
            "version": self._version,
            "refining": self.refining.is_set(),
            "verdict": self._verdict,
            "guidance": self._said or self._next_step(),
            "summary": self._summary,
        }

    def _next_step(self) -> str:
        count, found = len(self._picking.pairs), self._picking.fit.result
        if self.refining.is_set():
            return "Refining. This can take as long as the recording lasts."
        if count < MIN_PAIRS:
            return (
                "Tap a sharp corner in the image, then the same one in the cloud. "
                f"{count} of {MIN_PAIRS} pairs so far."
            )
        if found.estimate is None:
            return " ".join(texts(found.warnings))
        more = "Add pairs near and far, so that a wrong one stands out. " * (count < ADVISED_PAIRS)
        last = f"{more}Check the overlay, nudge it if need be, and refine."
        return " ".join([*texts(found.warnings), last])


def _cloud_bytes(view: View) -> bytes:
    """For each point, five floats: x, y, z, and its ranks by intensity and by nearness."""
    scan = view.scan
    scan = scan.select(np.random.default_rng(0).permutation(len(scan.points))[:MAX_CLOUD_POINTS])
    nearness = _ranks(-lengths(scan.points))
    intensity = np.zeros(1) if scan.intensity is None else np.nan_to_num(scan.intensity)
    brightness = _ranks(intensity) if np.ptp(intensity) else nearness
    return np.column_stack([scan.points, brightness, nearness]).astype("<f4").tobytes()


def _ranks(values: Array) -> Array:
    return rankdata(values) / len(values)
