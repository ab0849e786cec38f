"""Locates a printed target on a panel, by its print, its holes and its outline together.

Two signals are fitted: whether each beam returned from the board, and its intensity. Each is a
linear combination of the target's layers, with free gains. So black print is used whether it gives
a dim return or none. A `place` is the target's centre on the panel, its angle and its scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards.panel_samples import PanelSamples
from calib_nodes.methods.boards.panels import Panel
from calib_nodes.methods.boards.print_layers import BLURS, BOARD, INK, layers_at
from calib_nodes.methods.boards.print_search import distinct, likely_places, own_places, score
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.boards.rectangle import Rectangle, turned
from calib_nodes.sensors.frames import Scan

STARTS, ROUGH_SAMPLES, ROUGH_LEVELS = 5, 2000, (0, 0, 0, 1, 1, 1)
# A place that scores within this of the best is kept, for the other views to choose between.
RIVAL_MARGIN = 0.03
# The print or the holes count as seen if they explain this fraction of the intensity's variance,
# beyond what gradients and ring stripes explain. Real checkerboards give a quarter or more.
MIN_OWN_SHARE = 0.2
# An outline counts as seen if this share of the beams just beside it pass the plane.
MIN_FREE_SHARE = 0.7
MIN_SAMPLES = 30
# Of the beams that meet the target's place, at most this share may pass through its board.
MAX_THROUGH_SHARE = 0.1
# The σ of a weak prior on x and y (m), the angle (rad) and the scale, for unobserved directions.
LOOSE = np.array([0.05, 0.05, 0.1, 0.03])
LEAST_SIGMA_M = 0.0003
# Shades that vary by less than this share of white show no print.
LEAST_CONTRAST = 0.05
# The print may slide until more than `CROSSING_BEAMS` beams cross an edge, and by at most
# `MAX_PLAY_BLURS` times the blur.
CROSSING_BEAMS, MAX_PLAY_BLURS = 4, 40
# Beams this near the board's rim or a hole's may be mixed with what is behind.
RIM_SHARE = 0.98


@dataclass(frozen=True, eq=False)
class _Fit:
    place: Array
    covariance: Array
    # The residuals' mean square divided by the signal's variance, summed over the signals.
    misfit: float


def place_target(
    panel: Panel, scan: Scan, target: PrintedTarget, scale: float = 1.0
) -> list[Rectangle]:
    """Each place that the target may have, the best first, at the size that the lidar measures."""
    samples = PanelSamples.of(panel, scan)
    if target.size_m is None and not len(target.holes_m) and _is_blank(samples):
        return []
    some, found = samples.select(slice(ROUGH_SAMPLES)), []
    # With markers, the camera has already identified the layout. Without, try each.
    for layout in (target, *target.other_layouts * (not target.markers)):
        for start in likely_places(layout, samples, scale, STARTS):
            place = _refined(layout, some, start, ROUGH_LEVELS).place
            found.append((score(layout, some, place, ROUGH_LEVELS[-1]), layout, place))
    found.sort(key=lambda each: -each[0])
    best, layout, place = found[0]
    if not _shows(layout, samples, place, ROUGH_LEVELS[-1], MIN_OWN_SHARE / 2):
        return []
    places = np.array([place for value, _, place in found if value >= best - 2 * RIVAL_MARGIN])
    if (board := _on_board(panel, layout, place)) is None:
        return []
    samples, fits = PanelSamples.of(board, scan), []
    for k in distinct(layout, places):
        fits.append(_sharpened(found[k][1], samples, _carried(places[k], panel, board)))
    # Compare all fits at one blur level, because a finer one always scores higher.
    level = fits[0][1]
    scores = [score(layout, samples, fit.place, level) for fit, _, layout in fits]
    rectangles = []
    for k in np.argsort(scores)[::-1]:
        fit, level, layout = fits[k]
        if scores[k] < max(scores) - RIVAL_MARGIN:
            break
        if _shows(layout, samples, fit.place, level, MIN_OWN_SHARE):
            is_outline = _own_share(layout, samples, fit.place, level) <= MIN_OWN_SHARE
            # Keep the stated scale for an outline, as its size is confounded with the beam-width
            # bias.
            fit = replace(fit, place=np.append(fit.place[:3], scale)) if is_outline else fit
            fit = _with_play(layout, samples, fit, level)
            rectangles.append(_rectangle(board, target, fit, is_outline))
    return rectangles


def _is_blank(samples: PanelSamples) -> bool:
    return bool(samples.shades[samples.returned | samples.lost].std() < LEAST_CONTRAST)


def _on_board(panel: Panel, target: PrintedTarget, place: Array) -> Panel | None:
    """The panel with its plane refitted to the target alone, without a stand or a hand."""
    own_m = own_places(place, panel.flat(panel.scan.points))
    kept = (np.abs(own_m) < target.extent_m / 2).all(axis=1)
    kept &= layers_at(target, own_m, 1)[0][:, BOARD] > RIM_SHARE
    return panel.refitted(kept) if kept.sum() >= MIN_SAMPLES else None


def _carried(place: Array, old: Panel, new: Panel) -> Array:
    centre, ahead = new.flat(old.solid(place[:2] + np.outer([0, 0.1], turned(place[2])[0])))
    return np.array([*centre, np.arctan2(*(ahead - centre)[::-1]), place[3]])


def _sharpened(
    target: PrintedTarget, samples: PanelSamples, place: Array
) -> tuple[_Fit, int, PrintedTarget]:
    """Refines from coarse to fine, until the blur reaches the beams' width or spacing."""
    fit, level = _refined(target, samples, place, (1, 1, 1)), 1
    for finer in range(2, len(BLURS)):
        if BLURS[finer] * target.extent_m.max() < samples.spacing_m / 4:
            break
        if (sharper := _refined(target, samples, fit.place, (finer,) * 3)).misfit > fit.misfit:
            break
        fit, level = sharper, finer
    return fit, level, target


def _refined(
    target: PrintedTarget, samples: PanelSamples, start: Array, levels: tuple[int, ...]
) -> _Fit:
    place = start
    for level in levels:
        information, pull, misfit = np.diag(LOOSE**-2), (start - place) / LOOSE**2, 0.0
        for values, terms, by_place in _channels(target, samples, place, level):
            inverse = np.linalg.inv(terms.T @ terms + 1e-6 * np.eye(terms.shape[1]))
            gains = inverse @ (terms.T @ values)
            residuals, J = values - terms @ gains, by_place @ gains
            # Weight the noise estimate toward the edges: they fix the position, and fit worst.
            steepness = np.sum(J[:, :2] ** 2, axis=1)
            variance = steepness @ residuals**2 / (steepness.sum() + 1e-12) + 1e-3
            J = J - terms @ (inverse @ (terms.T @ J))
            information += J.T @ J / variance
            pull += J.T @ residuals / variance
            misfit += np.mean(residuals**2) / values.var()
        covariance, size_m = np.linalg.inv(information), start[3] * target.extent_m.max()
        most = 2 * BLURS[level] * np.array([size_m, size_m, 2, 2 * start[3]])
        place = place + np.clip(covariance @ pull, -most, most)
    return _Fit(place, covariance, misfit)


def _channels(
    target: PrintedTarget, samples: PanelSamples, place: Array, level: int
) -> Iterator[tuple[Array, Array, Array]]:
    """For each signal: its values, its basis terms, and their Jacobians (n, 4, terms)."""
    own_m = own_places(place, samples.flat)
    shares, slopes = layers_at(target, own_m, level)
    # Unless the board's size is stated, nothing is known about the area around the print.
    margin_m = 2 * BLURS[level] * target.extent_m.max()
    within = (np.abs(own_m) < target.extent_m / 2 - margin_m).all(axis=1)
    # Use the outline only near beams that miss the board. Against the sky there are none, and the
    # returns alone would push the outline outward.
    outlined = (samples.to_void_m < 2 * (margin_m + samples.spacing_m)) & (
        target.size_m is not None
    )
    shaded = within & samples.returned & (shares[:, BOARD] > RIM_SHARE)
    for values, kept, layers in (
        (samples.returned, within | outlined, [BOARD, INK]),
        (samples.shades, shaded, [INK]),
    ):
        values = values[kept].astype(float)
        if np.sum(values != np.median(values) if len(values) else 0) < MIN_SAMPLES / 3:
            continue
        share, slope, (x, y) = shares[kept][:, layers], slopes[kept][:, layers], own_m[kept].T
        by_place = np.stack(
            [
                *np.moveaxis(-slope @ turned(place[2]) / place[3], 2, 0),
                slope[..., 0] * y[:, None] - slope[..., 1] * x[:, None],
                -(slope[..., 0] * x[:, None] + slope[..., 1] * y[:, None]) / place[3],
            ],
            axis=1,
        )
        # Beam-width bias moves every edge toward its dark side. `share * (1 - share)` models that.
        terms = np.column_stack([share, share * (1 - share), np.ones(len(x)), x, y])
        by_width = by_place * (1 - 2 * share[:, None])
        yield values, terms, np.concatenate([by_place, by_width, np.zeros((len(x), 4, 3))], axis=2)


def _shows(
    target: PrintedTarget, samples: PanelSamples, place: Array, level: int, least: float
) -> bool:
    """Whether the target is there: by its print or its holes, or else by its outline."""
    own_m = own_places(place, samples.flat)
    on = layers_at(target, own_m, level)[0][:, BOARD] > 0.5
    on &= (np.abs(own_m) < target.extent_m / 2).all(axis=1)
    through = ~samples.returned & ~samples.lost
    if on.sum() < MIN_SAMPLES or through[on].mean() > MAX_THROUGH_SHARE:
        return False
    if _own_share(target, samples, place, level) > least:
        return True
    beside = ~on & (np.abs(own_m) < 0.6 * target.extent_m).all(axis=1)
    return (
        target.size_m is not None
        and not len(target.holes_m)
        and through[beside].sum() > max(MIN_SAMPLES / 3, MIN_FREE_SHARE * beside.sum())
    )


def _own_share(target: PrintedTarget, samples: PanelSamples, place: Array, level: int) -> float:
    """The fraction of the intensity's variance that only the print or the holes explain.

    A cubic polynomial and an offset for each ring are removed first, because a few squares can
    imitate a gradient, or the stripes of rings that differ in gain.
    """
    own = 2 * own_places(place, samples.flat) / target.extent_m
    kept = (np.abs(own) < 0.95).all(axis=1)
    shades, (u, v) = samples.shades[kept], own[kept].T
    if len(shades) < MIN_SAMPLES or shades.std() < LEAST_CONTRAST:
        return 0.0
    stripes = samples.ring[kept, None] == np.unique(samples.ring[kept])
    simpler = np.column_stack([*(u**i * v**j for i in range(4) for j in range(4 - i)), stripes])
    shares = layers_at(target, own[kept] * target.extent_m / 2, level)[0]
    board, ink = shares.T
    both = np.column_stack([shades, board - ink, board if len(target.holes_m) else 0 * board])
    rest, *drawn = (
        both - simpler @ np.linalg.lstsq(simpler.T @ simpler, simpler.T @ both, rcond=None)[0]
    ).T
    explained = max(max(rest @ each, 0) ** 2 / (each @ each + 1e-9) for each in drawn)
    return float(explained / (len(shades) * shades.var()))


def _rectangle(panel: Panel, target: PrintedTarget, fit: _Fit, is_outline: bool) -> Rectangle:
    to_shape = np.vstack([np.eye(4)[:3], np.outer(target.extent_m, np.eye(4)[3])])
    floor = LEAST_SIGMA_M**2 * np.diag([1, 1, 4 / target.extent_m.prod(), 1, 1])
    covariance = to_shape @ fit.covariance @ to_shape.T + floor
    return Rectangle(panel, to_shape @ fit.place, covariance, np.zeros(5), is_outline, target)


def _with_play(target: PrintedTarget, samples: PanelSamples, fit: _Fit, level: int) -> _Fit:
    """Centres the print in the interval over which it can slide, and adds that interval to σ.

    If rings run parallel to the print's edges, it can slide until an edge meets a ring.
    """
    place, covariance = fit.place.copy(), fit.covariance.copy()
    blur_m = BLURS[level] * target.extent_m.max()
    own_m = own_places(place, samples.flat)
    # Use the finest blur: a ring near an edge only bounds that edge's position.
    shares = layers_at(target, own_m, len(BLURS) - 1)[0]
    printed = (np.abs(own_m) < target.extent_m / 2).all(axis=1) & (shares[:, BOARD] > RIM_SHARE)
    seen = np.array([True, printed.any() and samples.shades[printed].std() > LEAST_CONTRAST])

    def reach_m(way: Array) -> float:
        for steps in range(MAX_PLAY_BLURS):
            slid = layers_at(target, own_m - (steps + 1) * blur_m * way, len(BLURS) - 1)[0]
            if np.sum((slid > 0.5)[:, seen] != (shares > 0.5)[:, seen]) > CROSSING_BEAMS:
                break
        return float(steps * blur_m)

    for way, axis in zip(np.eye(2), np.pad(turned(place[2]), ((0, 0), (0, 2))), strict=True):
        reaches_m = reach_m(way), reach_m(-way)
        place += axis * (reaches_m[0] - reaches_m[1]) / 2
        covariance += np.outer(axis, axis) * sum(reaches_m) ** 2 / 12
    return replace(fit, place=place, covariance=covariance)
