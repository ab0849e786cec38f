"""`calib pick`'s state: the pairs, the transforms to start from, and the user's nudge on each."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, lengths, perturb, pose, transform, unit
from calib_nodes.methods.clicks.stage import calibrate_pairs
from calib_nodes.pipeline.clicks import check_pixels
from calib_nodes.pipeline.pick_notes import (
    CLICKS,
    GUESS,
    PAIRS,
    RESULT,
    Notes,
    Pair,
    clicks_of,
    make_room,
    pairs_in,
    read_notes,
)
from calib_nodes.pipeline.pick_views import PickView, facing_the_cloud
from calib_nodes.recordings.clicks import Click, check_points, clicks_text, read_clicks
from calib_nodes.results.folder import put_file

# The clicks file rounds a point to a tenth of this.
SAME_POINT_M = 0.001


class Picking:
    """Each change is saved before it is shown. Earlier work in the folder is resumed."""

    def __init__(
        self,
        views: Sequence[PickView],
        folder: Path,
        T_initial: Array | None = None,
        T_robot: Array | None = None,
        T_result: Array | None = None,
    ) -> None:
        """The guess is `T_initial`, or else the last session's, or else the robot's TF."""
        self.views, self.file, self._lens = views, folder / CLICKS, views[0].view.image.intrinsics
        self._T_result = T_result
        marks = tuple(view.mark for view in views)
        aside, notes = make_room(folder, marks), read_notes(folder)
        stored = read_clicks(self.file) if self.file.exists() else []
        self._hints = [click for click in stored if click.points is None]
        self.pairs = list(dict.fromkeys(pairs_in(stored)))
        for pair in self.pairs:
            check_pixels(np.array([pair.pixel]), self._lens, str(self.file))
        self._fit()
        self.warning = self._warning(aside, is_vouched=notes is not None)

        ahead = facing_the_cloud(pose(R_OPTICAL_FORWARD), views[0].view.scan.points)
        T_given = next(T for T in (T_initial, T_robot, ahead) if T is not None)
        notes = notes or Notes(marks, T_given, start=self.starts[-1])
        if T_initial is not None and not np.allclose(T_initial, notes.T_guess):
            steps = {**notes.steps, GUESS: np.zeros(6)}
            notes = replace(notes, T_guess=T_initial, steps=steps, start=GUESS)
        # Whether the guess is an earlier session's --initial, which a run must be given again.
        self.remembers_guess = not np.allclose(notes.T_guess, T_given)
        ever = tuple(dict.fromkeys([*notes.pairs, *self.pairs]))
        self._notes = replace(notes, marks=marks, pairs=ever)

    @property
    def starts(self) -> list[str]:
        """The starting transforms that are available, roughest first."""
        has_fit, has_result = self.fit.result.estimate is not None, self._T_result is not None
        return [GUESS] + [PAIRS] * has_fit + [RESULT] * has_result

    @property
    def start(self) -> str:
        return self._notes.start if self._notes.start in self.starts else self.starts[-1]

    @property
    def step(self) -> Array:
        return self._notes.steps.get(self.start, np.zeros(6))

    @property
    def T_camera_lidar(self) -> Array:
        T = self._notes.T_guess
        if self.start == PAIRS and (fitted := self.fit.result.estimate):
            T = fitted.T_target_source
        elif self.start == RESULT and self._T_result is not None:
            T = self._T_result
        return perturb(T, self.step)

    @property
    def every_pair(self) -> tuple[Pair, ...]:
        """All pairs, including those that were removed."""
        return self._notes.pairs

    @property
    def clicks(self) -> list[Click]:
        return self._hints + clicks_of(self.pairs)

    def miss_px(self, pair: Pair) -> float:
        """The pair's reprojection error under the transform that is shown."""
        seen = unit(transform(self.T_camera_lidar, np.array(pair.point)))
        return (
            float(lengths(seen - self._lens.unproject(np.array(pair.pixel)))) * self._lens.focal_px
        )

    def add(self, view: int, pixel: Array, point: Array) -> None:
        check_pixels(pixel[None], self._lens, "The pair")
        check_points(point[None], "The pair")
        self._use({*self.pairs, pair := Pair.of(self.views[view].key, pixel, point)}, pair)

    def remove(self, name: str) -> None:
        self._use(set(self.pairs) - {self._named(name)})

    def restore(self, name: str) -> None:
        self._use({*self.pairs, self._named(name)})

    def nudge(self, start: str, step: Array) -> None:
        """Select `start`, and set the manual `perturb` step that is applied to it."""
        if start not in self.starts:
            raise InputError(f"There is no {start!r:.20} to start from.")
        self._note(start=start, steps={**self._notes.steps, start: step})

    def choose(self, start: str) -> None:
        self.nudge(start, self._notes.steps.get(start, np.zeros(6)))

    def take_result(self, T_camera_lidar: Array) -> None:
        self._T_result = T_camera_lidar
        self.nudge(RESULT, np.zeros(6))

    def _named(self, name: str) -> Pair:
        for pair in self.every_pair:
            if pair.name == name:
                return pair
        raise InputError("There is no such pair: load the page again.")

    def _use(self, used: set[Pair], *new: Pair) -> None:
        had_fit = PAIRS in self.starts
        self._note(pairs=tuple(dict.fromkeys([*self.every_pair, *new])))
        pairs = [pair for pair in self.every_pair if pair in used]
        put_file(self.file, clicks_text(self._hints + clicks_of(pairs)).encode())
        self.pairs = pairs
        self._fit()
        if PAIRS in self.starts and not had_fit and self.start == GUESS:
            self.choose(PAIRS)

    def _note(self, **changes: Any) -> None:
        notes = replace(self._notes, **changes)
        notes.write(self.file.parent)
        self._notes = notes

    def _fit(self) -> None:
        pixels = np.reshape([pair.pixel for pair in self.pairs], (-1, 2))
        points = np.reshape([pair.point for pair in self.pairs], (-1, 3))
        self.fit = calibrate_pairs(self._lens, pixels, points)

    def _warning(self, aside: Path | None, is_vouched: bool) -> str:
        if aside is not None:
            return (
                f"The folder held another recording's pairs. They are now in {aside}, "
                "and come back when you pick on that recording."
            )
        if is_vouched:
            return ""
        clouds = {view.key: view.view.scan.points for view in self.views}
        strays = sum(
            pair.key not in clouds or lengths(clouds[pair.key] - pair.point).min() > SAME_POINT_M
            for pair in self.pairs
        )
        return (
            f"{strays} of the {len(self.pairs)} pairs in {self.file} are not of these clouds. "
            "If they are from another recording, remove them."
        ) * bool(strays)
