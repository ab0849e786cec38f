"""Where a live run saves, so that a run that is given up never displaces a good result."""

from contextlib import suppress
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.folder import CALIBRATION, put_result
from calib_nodes.results.saving import Saved, save
from calib_nodes.solver.calibration import Outcome

UNFINISHED = "unfinished"


class Autosave:
    """For one run. Each save replaces that run's last."""

    def __init__(self, out_dir: Path) -> None:
        self._out_dir = out_dir
        self._in_place: Saved | None = None
        self._beside: Saved | None = None
        self._placed_as_final = False
        self.message = ""

    def awaits(self, final: bool) -> bool:
        """Whether a save is due, though the result has not changed since the last."""
        return final and (self._beside is not None or not self._placed_as_final)

    def save(self, outcome: Outcome, final: bool) -> None:
        """`final`: the run is done or over, or the user asks. Until then, `good` may yet go."""
        final &= outcome.calibration.verdict == "good"
        if not final and self._holds_good():
            self._beside = save(outcome, self._out_dir / UNFINISHED, self._beside)
            self.message = f"{self._beside} The good {self._out_dir / CALIBRATION} stays in place."
            return
        self._in_place = save(outcome, self._out_dir, self._in_place)
        self._placed_as_final, self.message = final, str(self._in_place)
        if self._beside is not None:
            self._discard(self._beside)
            self._beside = None

    def _holds_good(self) -> bool:
        if _is_unchanged(self._in_place):
            return self._placed_as_final
        try:
            return read_calibration(self._out_dir / CALIBRATION).verdict == "good"
        except InputError:
            return False

    @staticmethod
    def _discard(draft: Saved) -> None:
        """Whatever else is in its folder stays."""
        if _is_unchanged(draft):
            put_result(draft.path.parent, [], draft.content)
            with suppress(OSError):
                draft.path.unlink()
                draft.path.parent.rmdir()


def _is_unchanged(saved: Saved | None) -> bool:
    with suppress(OSError):
        return saved is not None and saved.path.read_bytes() == saved.content
    return False
