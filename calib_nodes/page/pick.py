"""The calls of `calib pick`'s page."""

import threading
import time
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
from calib_nodes.page.server import Arguments, Call, PageServer, index, numbers, text
from calib_nodes.pipeline.autosave import UNFINISHED
from calib_nodes.pipeline.pick_notes import GUESS, PAIRS, RESULT, Pair
from calib_nodes.pipeline.pick_views import facing_the_cloud
from calib_nodes.pipeline.picking import Picking
from calib_nodes.pipeline.refining import Refining
from calib_nodes.results.folder import REPORT
from calib_nodes.results.overlay import overlaid
from calib_nodes.results.pictures import encoded
from calib_nodes.results.report import POLICY
from calib_nodes.results.summary import summary
from calib_nodes.sensors.frames import View

OVERLAY_WIDTH_PX, MAX_CLOUD_POINTS = 2048, 300_000
# With these many, a wrong pair stands out.
ADVISED_PAIRS = 6
# From the sliders' degrees and metres. They move the camera: down, left and clockwise, then left,
# up and forward.
TO_SI = np.repeat([np.pi / 180, 1.0], 3) * [1, 1, -1, 1, 1, -1]
MAX_STEP = np.repeat([180.0, 10.0], 3)
REFINE, KEEP = "refine", "keep"
START_NAMES = {GUESS: "the first guess", PAIRS: "the pairs", RESULT: "the saved result"}
FOREIGN = "The result in this folder is of another recording, or of an earlier version of this one."


class PickPage:
    """The calls run on the server's threads, and `finish` on its caller's."""

    def __init__(self, picking: Picking, results: Refining) -> None:
        self._picking, self._results, self._lock = picking, results, threading.Lock()
        self.is_asked, self.task = threading.Event(), ""
        # From the clock, so that it goes on rising over a restart.
        self._version, self._said = time.time_ns() // 10**6, ""
        self._recording = picking.views[0].mark
        self._summary = summary(results.saved) if results.saved else ""
        points = picking.views[0].view.scan.points
        self._R_opening = facing_the_cloud(picking.T_camera_lidar, points)[:3, :3]

    @property
    def warnings(self) -> list[str]:
        return list(filter(None, [self._picking.warning, FOREIGN * self._results.is_foreign]))

    def serve(self, host: str, port: int) -> PageServer:
        picking = self._picking
        reads = {
            "state": self._locked_state,
            "image": lambda asked: encoded(self._view(asked).image.pixels.bgr(), ".jpg"),
            "cloud": lambda asked: _cloud_bytes(self._view(asked)),
            "overlay": self._overlay,
            "report": self._report,
        }
        changes: dict[str, Callable[[Arguments], object]] = {
            "add": lambda asked: picking.add(
                index(asked, "view", len(picking.views)),
                numbers(asked, "pixel", 2),
                numbers(asked, "point", 3),
            ),
            "remove": lambda asked: picking.remove(text(asked, "pair")),
            "restore": lambda asked: picking.restore(text(asked, "pair")),
            "start": lambda asked: picking.choose(text(asked, "start")),
            "nudge": self._nudge,
            REFINE: lambda _: self._ask(REFINE),
            KEEP: lambda _: self._ask(KEEP),
        }
        actions = {name: self._changing(change) for name, change in changes.items()}
        document = Document.of("Pick pairs", "pick.html", "viewports.js", "pick.js")
        return PageServer(host, port, document, reads, actions)

    def finish(self, task: Callable[[], str]) -> None:
        """Does what was asked for. Meanwhile, the page can change nothing."""
        results, before = self._results, self._results.saved
        try:
            said = task()
            if results.saved is not before and (row := results.row):
                with self._lock:
                    self._picking.take_result(row.T_target_source)
        except InputError as error:
            said = str(error)
        with self._lock:
            self._summary = summary(results.saved) if results.saved else ""
            self._version, self._said, self.task = self._version + 1, said, ""
            self.is_asked.clear()

    def _ask(self, task: str) -> None:
        self.task = task
        self.is_asked.set()

    def _changing(self, change: Callable[[Arguments], object]) -> Call:
        def call(asked: Arguments) -> dict[str, Any]:
            with self._lock:
                if self.task:
                    raise InputError("Wait until the refining is over.")
                picking = self._picking
                start, was_nudged = picking.start, picking.step.any()
                change(asked)
                self._version, self._said = self._version + 1, ""
                if picking.start != start:
                    self._said = f"The overlay now starts from {START_NAMES[picking.start]}."
                    self._said += f" Your nudge is kept with {START_NAMES[start]}." * bool(
                        was_nudged
                    )
                return self._state()

        return call

    def _nudge(self, asked: Arguments) -> None:
        step = numbers(asked, "step", 6).clip(-MAX_STEP, MAX_STEP) * TO_SI
        self._picking.nudge(text({"start": self._picking.start, **asked}, "start"), step)

    def _view(self, asked: Arguments) -> View:
        return self._picking.views[index(asked, "view", len(self._picking.views))].view

    def _overlay(self, asked: Arguments) -> bytes:
        view, T = self._view(asked), self._picking.T_camera_lidar
        return encoded(overlaid(view.image, view.scan.points, (), T, OVERLAY_WIDTH_PX), ".jpg")

    def _report(self, asked: Arguments) -> Document:
        path = self._results.folder / (UNFINISHED if "held" in asked else "") / REPORT
        try:
            return Document(path.read_text("utf-8", "replace"), f"{POLICY}; frame-ancestors 'none'")
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}): refine again.") from None

    def _locked_state(self, asked: Arguments) -> dict[str, Any]:
        with self._lock:
            return self._state()

    def _state(self) -> dict[str, Any]:
        picking, results = self._picking, self._results
        # Show the verdict only while the overlay is that of the saved transform.
        is_shown = picking.start == RESULT and not picking.step.any() and not self.task
        return {
            "recording": self._recording,
            "views": [each.view.name for each in picking.views],
            "pairs": [self._pair(pair) for pair in picking.every_pair],
            "starts": [[start, START_NAMES[start]] for start in picking.starts],
            "start": picking.start,
            "step": (picking.step / TO_SI).tolist(),
            "opening": self._R_opening.tolist(),
            "file": str(picking.file),
            "version": self._version,
            "refining": bool(self.task),
            "verdict": results.saved.verdict if results.saved and is_shown else "",
            "guidance": self._said or self._next_step(is_shown),
            "warnings": self.warnings,
            "summary": self._summary,
            "has_held": results.held is not None,
        }

    def _pair(self, pair: Pair) -> dict[str, Any]:
        picking, kept = self._picking, self._picking.fit.kept
        view = next((k for k, each in enumerate(picking.views) if each.key == pair.key), None)
        place = picking.pairs.index(pair) if pair in picking.pairs else None
        return {
            "id": pair.name,
            # As the warnings count them. A removed pair has none.
            "number": None if place is None else place + 1,
            "view": view,
            "name": str(pair.key) if view is None else picking.views[view].view.name,
            "pixel": pair.pixel,
            "point": pair.point,
            "miss_px": picking.miss_px(pair),
            "kept": kept is None or place is None or bool(kept[place]),
        }

    def _next_step(self, shows_result: bool) -> str:
        count, found = len(self._picking.pairs), self._picking.fit.result
        if self.task:
            return "Refining. This can take as long as the recording lasts."
        if shows_result and not (count >= MIN_PAIRS and found.warnings):
            return "This is the saved result. To improve it, add pairs or nudge it, and refine."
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
    """For each point, five floats: x, y, z, and its ranks by intensity and by inverse range."""
    scan = view.scan
    scan = scan.select(np.random.default_rng(0).permutation(len(scan.points))[:MAX_CLOUD_POINTS])
    by_range = _ranks(-lengths(scan.points))
    intensity = np.zeros(1) if scan.intensity is None else np.nan_to_num(scan.intensity)
    brightness = _ranks(intensity) if np.ptp(intensity) else by_range
    return np.column_stack([scan.points, brightness, by_range]).astype("<f4").tobytes()


def _ranks(values: Array) -> Array:
    return rankdata(values) / len(values)
