"""Scores every place and angle of a target on a panel, by cross-correlation."""

import numpy as np
from scipy import fft

from calib_nodes.arrays import Array
from calib_nodes.methods.boards.panel_samples import PanelSamples
from calib_nodes.methods.boards.print_layers import BOARD, INK, layers_at
from calib_nodes.methods.boards.printed import PrintedTarget
from calib_nodes.methods.boards.rectangle import turned

# One cell, or one step of the angle, moves the target's corner by about the coarsest blur.
CELLS, ANGLES = 40, 96
MAX_CELLS, SEARCH_SAMPLES = 200, 2500
PEAKS_AN_ANGLE = 3
# Places count as the same if their corners agree within this fraction of the target's size.
SAME_SHARE = 0.08


def own_places(place: Array, flat: Array) -> Array:
    """Converts flat coordinates to the target's own. `place` is its centre, angle and scale."""
    return (flat - place[:2]) @ turned(place[2]).T / place[3]


def score(target: PrintedTarget, samples: PanelSamples, place: Array, level: int) -> float:
    """The intensity's correlation with the print, minus the fraction of beams off its shape."""
    return float(
        np.sum(_signals(samples) * _templates(target, own_places(place, samples.flat), level))
    )


def likely_places(target: PrintedTarget, samples: PanelSamples, scale: float, count: int) -> Array:
    """The `count` highest distinct peaks of the correlation, the best first."""
    samples = samples.select(slice(SEARCH_SAMPLES))
    cell_m, centre = scale * target.extent_m.max() / CELLS, samples.flat[samples.returned].mean(0)
    reach = np.linalg.norm(samples.flat - centre, axis=1).max() / cell_m
    # The FFT's correlation is circular, which is harmless while the target's centre is on the
    # panel.
    side = fft.next_fast_len(int(min(max(2 * reach, CELLS) + CELLS / 2, MAX_CELLS)), real=True)
    ticks = fft.fftfreq(side, 1 / side) * cell_m
    grid = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    templates = _templates(target, grid / scale, 0).T.reshape(-1, side, side)
    angles = 2 * np.pi * np.arange(ANGLES) / ANGLES
    axes = np.array([turned(angle) for angle in angles[: ANGLES // 2]])
    x, y = (np.rint(axes @ (samples.flat - centre).T / cell_m).astype(int) % side).swapaxes(0, 1)
    cells = ((np.arange(len(axes))[:, None] * side + y) * side + x).ravel()
    pictures = [
        np.bincount(cells, np.tile(signal, len(axes)), len(axes) * side**2).astype(np.float32)
        for signal in _signals(samples).T
    ]
    seen = fft.rfft2(np.reshape(pictures, (len(templates), -1, side, side)))
    wanted = fft.rfft2(templates.astype(np.float32))[:, None]
    # Leaving out the conjugate gives the template rotated by 180°.
    spectra = np.concatenate([(seen * wanted.conj()).sum(axis=0), (seen * wanted).sum(axis=0)])
    scores = fft.irfft2(spectra, (side, side)).reshape(ANGLES, -1)
    found = []
    for _ in range(PEAKS_AN_ANGLE):
        best = scores.argmax(axis=1)
        shifts = np.einsum("ai,aij->aj", grid[best], np.concatenate([axes, axes]))
        found.append(np.column_stack([scores.max(axis=1), centre + shifts, angles]))
        near: Array = np.abs(ticks - grid[best][..., None]) < SAME_SHARE * CELLS * cell_m
        scores[(near[:, 1, :, None] & near[:, 0, None]).reshape(ANGLES, -1)] = -np.inf
    peaks = np.vstack(found)
    places = np.column_stack([peaks[:, 1:], np.full(len(peaks), scale)])[np.argsort(-peaks[:, 0])]
    return places[distinct(target, places)[:count]]


def distinct(target: PrintedTarget, places: Array) -> list[int]:
    """The indices of the places that differ from all earlier ones.

    With no markers, two places that are a half turn apart count as the same.
    """
    folds = 1 if target.markers else 2
    size_m = places[:, 3] * target.extent_m.max()
    turns = np.abs(np.angle(np.exp(1j * folds * (places[:, 2] - places[:, 2:3])))) / folds
    apart = np.linalg.norm(places[:, :2] - places[:, None, :2], axis=2) / size_m + turns / 2
    return np.flatnonzero(~np.tril(apart < SAME_SHARE, -1).any(axis=1)).tolist()


def _signals(samples: PanelSamples) -> Array:
    """Which beams returned, which passed through, and how dark the print is at each."""
    on = samples.returned | samples.lost
    darkness = np.where(on, samples.shades[on].mean() - samples.shades, 0.0)
    # Do not amplify a nearly constant intensity, or its noise would outweigh the outline.
    darkness /= max(darkness[on].std(), 0.1)
    return np.column_stack([samples.returned, ~on, darkness]) / on.sum()


def _templates(target: PrintedTarget, places_m: Array, level: int) -> Array:
    """The template for each of `_signals` at these positions. Any margin is taken to be white."""
    shares = layers_at(target, places_m, level)[0]
    board, within = shares[:, BOARD], (np.abs(places_m) < target.extent_m / 2).all(axis=1)
    dark_m2 = np.sum(target.ink_m[:, 2] ** 2) + np.pi * np.sum(target.holes_m[:, 2] ** 2)
    mean = min(dark_m2 / target.extent_m.prod(), 0.9)
    dark = (shares[:, INK] + (1 - board) * within) / np.sqrt(mean * (1 - mean))
    return np.column_stack([board - 1, -board * within, dark])
