"""The straight pieces of a 2D scan."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.robust import robust_weights
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.rig.lidar_model import Beams
from calib_nodes.sensors.frames import Scan

MIN_RETURNS = 5
# Neighbouring returns lie on one surface if their gap is below `GAP_M + GAP_SHARE * range`.
GAP_M, GAP_SHARE = 0.06, 0.05
# A piece is split where it leaves its chord by more than both `BEND_M` and `BEND_SIGMAS` σ.
BEND_M, BEND_SIGMAS = 0.02, 5.0


@dataclass(frozen=True, eq=False)
class Line:
    # In order of azimuth. Each point is where its beam meets the line.
    beams: Beams
    # 1σ of one return across the line.
    noise_m: float

    @property
    def ends(self) -> Array:
        return self.beams.points[[0, -1]]

    @cached_property
    def length_m(self) -> float:
        return float(lengths(self.ends[1] - self.ends[0]))


def find_lines(scan: Scan) -> list[Line]:
    beams = Beams.of(scan).select(np.argsort(np.arctan2(scan.points[:, 1], scan.points[:, 0])))
    if len(beams) < MIN_RETURNS:
        return []
    gaps_m = lengths(beams.points - np.roll(beams.points, 1, axis=0))
    # The scan's own seam may cut a board in two, so the circle is opened at its widest gap.
    order = np.roll(np.arange(len(beams)), -int(gaps_m.argmax()))
    beams, ranges_m = beams.select(order), lengths(beams.points)[order]
    noise_m = 1.48 * np.median(np.abs(np.diff(ranges_m, 2))) / 6**0.5
    breaks = np.flatnonzero(gaps_m[order] > GAP_M + GAP_SHARE * ranges_m)
    pieces, lines = np.split(np.arange(len(beams)), breaks), []
    while pieces:
        if len(own := pieces.pop()) < MIN_RETURNS:
            continue
        points = beams.points[own]
        off_m = np.abs(np.cross(points - points[0], unit(points[-1] - points[0]))[:, 2])
        if off_m.max() > max(BEND_M, BEND_SIGMAS * noise_m):
            pieces += np.split(own, [off_m.argmax()])
        else:
            lines.append(own)
    return [_fitted(beams.select(own)) for own in _joined(lines, beams.points, breaks, noise_m)]


def _joined(pieces: list[Array], points: Array, breaks: Array, noise_m: float) -> list[Array]:
    """Merges adjacent collinear pieces, which an outlier at a chord's end may have split."""
    joined: list[Array] = []
    for own in sorted(pieces, key=lambda own: own[0]):
        if joined and not ((breaks > joined[-1][-1]) & (breaks <= own[0])).any():
            both = np.append(joined[-1], own)
            thickness_m = np.sqrt(abs(np.linalg.eigvalsh(np.cov(points[both, :2].T))[0]))
            if thickness_m < max(BEND_M / BEND_SIGMAS, 1.5 * noise_m):
                joined[-1] = both
                continue
        joined.append(own)
    return joined


def _fitted(beams: Beams) -> Line:
    """`1 / range == w @ ray` is linear in w, and keeps the noise along the beams."""
    ranges_m, rays, weights = lengths(beams.points), unit(beams.points), np.ones(len(beams))
    for _ in range(3):
        roots = np.sqrt(weights) * ranges_m**2
        w = np.linalg.lstsq(rays * roots[:, None], roots / ranges_m, rcond=None)[0]
        off_m = (beams.points @ w - 1) / lengths(w)
        noise_m = max(1.48 * float(np.median(np.abs(off_m))), 1e-4)
        weights = robust_weights((off_m / noise_m) ** 2)
    hits = rays / np.maximum(rays @ w, 0.5 / ranges_m)[:, None]
    return Line(replace(beams, points=hits), noise_m)
