"""`calib pick`'s state: the pairs, the transform that they give, and the user's nudge on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, perturb, pose
from calib_nodes.methods.clicks.stage import PairFit, calibrate_pairs
from calib_nodes.pipeline.clicks import check_pixels
from calib_nodes.pipeline.pick_views import PickView
from calib_nodes.recordings.clicks import Click, check_points, clicks_text, read_clicks
from calib_nodes.results.folder import put_file


@dataclass(frozen=True, eq=False)
class Pair:
    key: str | float
    pixel: Array
    point: Array


class Picking:
    """Each change of the pairs is saved at once. What the file held before is carried on."""

    def __init__(self, views: Sequence[PickView], file: Path, T_start: Array | None) -> None:
        self.views, self.file, self._lens = views, file, views[0].view.image.intrinsics
        stored = read_clicks(file) if file.exists() else []
        self._hints = [click for click in stored if click.points is None]
        self.pairs = [
            Pair(click.view, pixel, point)
            for click in stored
            if click.points is not None
            for pixel, point in zip(click.pixels, click.points, strict=True)
        ]
        for pair in self.pairs:
            check_pixels(pair.pixel[None], self._lens, str(file))
        self.start_from(pose(R_OPTICAL_FORWARD) if T_start is None else T_start)
        self.fit = self._fitted()

    @property
    def T_camera_lidar(self) -> Array:
        return perturb(self._T_base, self.step)

    @property
    def clicks(self) -> list[Click]:
        return self._with_hints(self.pairs)

    def start_from(self, T_camera_lidar: Array) -> None:
        self._T_base, self.step = T_camera_lidar, np.zeros(6)

    def add(self, view: int, pixel: Array, point: Array) -> None:
        check_pixels(pixel[None], self._lens, "The pair")
        check_points(point[None], "The pair")
        self._replace([*self.pairs, Pair(self.views[view].key, pixel, point)])

    def remove(self, number: int) -> None:
        self._replace(self.pairs[:number] + self.pairs[number + 1 :])

    def _replace(self, pairs: list[Pair]) -> None:
        put_file(self.file, clicks_text(self._with_hints(pairs)).encode())
        self.pairs = pairs
        self.fit = self._fitted()

    def _with_hints(self, pairs: Sequence[Pair]) -> list[Click]:
        runs = [list(run) for _, run in groupby(pairs, lambda pair: pair.key)]
        return self._hints + [
            Click(run[0].key, np.array([p.pixel for p in run]), np.array([p.point for p in run]))
            for run in runs
        ]

    def _fitted(self) -> PairFit:
        pixels = np.reshape([pair.pixel for pair in self.pairs], (-1, 2))
        points = np.reshape([pair.point for pair in self.pairs], (-1, 3))
        fit = calibrate_pairs(self._lens, pixels, points)
        if fit.result.estimate is not None:
            self.start_from(fit.result.estimate.T_target_source)
        return fit
