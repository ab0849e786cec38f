"""Saves `calib pick`'s results. A worse one replaces the saved one only if the user asks."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.pipeline.autosave import UNFINISHED
from calib_nodes.results.calibration_file import parse_calibration, read_calibration
from calib_nodes.results.folder import CALIBRATION, REFINED
from calib_nodes.results.messages import accuracy_in_words
from calib_nodes.results.rig_rows import camera_rows
from calib_nodes.solver.calibration import Calibration, Outcome, Transform
from calib_nodes.text.documents import read_yaml

RANKS = {"failed": 0, "partial": 1, "good": 2}
# A function that saves an outcome in a folder.
Save = Callable[[Outcome, Path], object]


class Refining:
    def __init__(self, folder: Path, camera: str, fingerprint: str) -> None:
        self.folder, self._camera = folder, camera
        self.saved: Calibration | None = None
        # The last outcome, if it was worse than the saved one and has a transform.
        self.held: Outcome | None = None
        self._save: Save | None = None
        with suppress(InputError):
            self.saved = replace(read_calibration(folder / CALIBRATION), folder=folder)
            self.saved = replace(self.saved, refined=read_calibration(folder / REFINED))
        self.is_foreign = bool(self.saved and self.saved.fingerprint not in ("", fingerprint))

    @property
    def row(self) -> Transform | None:
        return self._row(self.saved) if self.saved else None

    def take(self, outcome: Outcome, save: Save) -> str:
        """Save the outcome, in a subfolder if it is worse than the saved one. Returns a message."""
        found, self.held, self._save = outcome.calibration, None, save
        if self.saved is None or self._merit(found) >= self._merit(self.saved):
            return self._put(outcome)
        self.held = outcome if found.transforms else None
        save(outcome, self.folder / UNFINISHED)
        return (
            f"The new result ({self._in_words(found)}) is no better than the saved one "
            f"({self._in_words(self.saved)}), which stays. It is in {self.folder / UNFINISHED}."
        )

    def take_held(self) -> str:
        if self.held is None:
            raise InputError("There is no other result: refine first.")
        return self._put(self.held)

    def _put(self, outcome: Outcome) -> str:
        assert self._save is not None
        self._save(outcome, self.folder)
        path = self.folder / CALIBRATION
        stored = parse_calibration(read_yaml(path), str(path))
        named = outcome.calibration.identified(stored.name, stored.recorded_at, stored.fingerprint)
        self.saved, self.held, self.is_foreign = replace(named, folder=self.folder), None, False
        if not named.transforms:
            return f"No transform was found. {' '.join(named.reasons[:1])}"
        return f"The result is {named.verdict}, and saved."

    def _row(self, calibration: Calibration) -> Transform | None:
        return next((row for row in camera_rows(calibration) if row.target == self._camera), None)

    def _merit(self, calibration: Calibration) -> tuple[int, int, float]:
        """A sort key: the verdict, then the number of determined axes, then how small σ is."""
        row = self._row(calibration)
        sigmas = [sigma for sigma in (*row.sigma_deg, *row.sigma_m) if sigma] if row else []
        return RANKS[calibration.verdict], len(sigmas), -float(np.sum(np.log(sigmas)))

    def _in_words(self, calibration: Calibration) -> str:
        row = self._row(calibration)
        return calibration.verdict + (f": {accuracy_in_words(row)}" if row else "")
