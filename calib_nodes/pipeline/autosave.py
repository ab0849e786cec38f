"""Chooses where a live run saves, so that an abandoned run never replaces a good result."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.results.folder import CALIBRATION, put_result
from calib_nodes.results.saving import Saved, save
from calib_nodes.solver.calibration import Outcome

UNFINISHED = "unfinished"


class Autosave:
    """Saves one run. Each save replaces that run's previous one."""

    def __init__(self, out_dir: Path) -> None:
        self._out_dir = out_dir
        self._in_place: Saved | None = None
        self._beside: Saved | None = None
        self._placed_as_final = self._is_withdrawn = False
        # Where this run has moved the results that it replaced.
        self._moved: list[Path] = []
        self._before = out_dir / CALIBRATION

    def next_run(self) -> "Autosave":
        following = Autosave(self._out_dir)
        following._before, following._moved = self.path or self._before, list(self._moved)
        return following

    @property
    def path(self) -> Path | None:
        """The path of the latest save."""
        latest = self._beside or self._in_place
        return latest.path if latest else None

    @property
    def message(self) -> str:
        """Empty until something is saved."""
        latest = self._beside or self._in_place
        return " ".join([str(replace(latest, earlier=None)), *self._others]) if latest else ""

    @property
    def whereabouts(self) -> tuple[str, ...]:
        """Sentences for the page on where the result is, or will be."""
        if self.path:
            return (f"Last saved to {self.path}", *self._others)
        if self._before.is_file():
            return (f"Nothing new is saved yet. The last result is {self._before}", *self._others)
        return (f"It will be saved in {self._out_dir}",)

    def is_due(self, has_news: bool, has_transform: bool, final: bool) -> bool:
        """Whether to save.

        A run with no transform saves only to withdraw its own earlier result.
        """
        if self._is_withdrawn:
            return True
        awaits = final and (self._beside is not None or not self._placed_as_final)
        return has_transform and (has_news or awaits)

    def withdraw(self) -> None:
        """Notes that the last save used data that the user has since dropped."""
        self._is_withdrawn = self.path is not None

    def save(self, outcome: Outcome, final: bool) -> None:
        """Saves in place, or into `unfinished/` if that protects a good result.

        `final` means that the run is done or over, or that the user asked. Before that, a `good`
        verdict may still change.
        """
        final &= outcome.calibration.is_usable
        replacing, is_refuted = self._in_place, self._is_withdrawn and _is_unchanged(self._in_place)
        if not final and not is_refuted and self._holds_good():
            self._beside = save(outcome, self._out_dir / UNFINISHED, self._beside)
            self._is_withdrawn = False
            return
        if is_refuted and self._placed_as_final:
            # It was announced as good, so it moves to `earlier/`, in case the drop was a mistake.
            replacing = None
        self._in_place = save(outcome, self._out_dir, replacing)
        self._placed_as_final, self._is_withdrawn = final, False
        if self._in_place.earlier:
            self._moved.append(self._in_place.earlier)
        if self._beside is not None:
            self._discard(self._beside)
            self._beside = None

    @property
    def _others(self) -> list[str]:
        others = [f"The earlier, good {self._out_dir / CALIBRATION} stays in place."]
        others *= self._beside is not None
        if len(self._moved) > 1:
            return [*others, f"Earlier results are in {self._moved[0].parent}."]
        return others + [f"The earlier result is in {folder}." for folder in self._moved]

    def _holds_good(self) -> bool:
        if _is_unchanged(self._in_place):
            return self._placed_as_final
        try:
            return read_calibration(self._out_dir / CALIBRATION).is_usable
        except InputError:
            return False

    @staticmethod
    def _discard(draft: Saved) -> None:
        """Deletes the draft's own files, and keeps any others in its folder."""
        if _is_unchanged(draft):
            put_result(draft.path.parent, [], draft.content)
            with suppress(OSError):
                draft.path.unlink()
                draft.path.parent.rmdir()


def _is_unchanged(saved: Saved | None) -> bool:
    with suppress(OSError):
        return saved is not None and saved.path.read_bytes() == saved.content
    return False
