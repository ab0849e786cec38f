"""Places a checkerboard's pattern on a panel, by the lidar's intensity."""

from itertools import product

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.boards.rectangle import Rectangle, turned

# A pattern counts at this correlation; or, with many squares, at so many σ of what as many squares
# of random shade would give.
SURE_CORRELATION, CHANCE_SIGMAS = 0.6, 3.5
# For squares of an unknown size: a board is mostly wider than its pattern by up to two of them.
TRIED_MARGINS = (0.0, 0.5, 1.0, 1.5, 2.2)
TRIED_SHIFTS = (-0.5, -0.25, 0.0, 0.25, 0.5)
TRIED_TURNS_RAD = np.radians([-5.0, 0.0, 5.0])
TRIED_SCALES = (0.97, 1.0, 1.03, 1.06)
SEARCH_POINTS = 250
# How wide the change from black to white is taken to be, in squares, from rough to fine.
SOFTNESSES = (0.25, 0.15, 0.1, 0.07, 0.05, 0.05)
# On real clouds, boards had a quarter or more, and other flat things a seventh at most.
MIN_OWN_SHARE = 0.2
LEAST_SIGMA_M = 0.0003


def fit_pattern(outline: Rectangle, squares: tuple[int, int], square_m: float) -> Rectangle | None:
    """The rectangle of the inner corners, at the size that the lidar measures. None if unseen."""
    panel, scan = outline.panel, outline.panel.scan
    if scan.intensity is None:
        return None
    flat, counts = panel.flat(scan.points), np.array(squares) + 1
    inside = outline.within(flat, 0.01)
    flat = flat[inside]
    if len(flat) < 3 * counts.prod():
        return None
    ring = None if scan.ring is None else scan.ring[inside]
    shades = _shades(scan.intensity[inside], ring)
    some = np.random.default_rng(0).permutation(len(flat))[:SEARCH_POINTS]
    centred = _starts(outline, counts)
    likeness = np.abs(
        _standardised(
            _painted(centred.astype("f4"), flat[some].astype("f4"), counts, SOFTNESSES[0])
        )
        @ shades[some]
    )
    starts = [*_slid(outline, counts, square_m, flat, shades), *centred[np.argsort(-likeness)[:3]]]
    fits = [_refined(start, flat, shades, counts) for start in starts]
    place, covariance, correlation = max(fits, key=lambda fitted: fitted[2])
    if correlation < min(SURE_CORRELATION, CHANCE_SIGMAS / np.sqrt(counts.prod())):
        return None
    if _own_share(place, flat, shades, counts, ring) < MIN_OWN_SHARE:
        return None
    covariance[:2, :2] += _play(place, flat, counts)
    to_shape = np.vstack([np.eye(4)[:3], np.outer(counts - 2, np.eye(4)[3])])
    floor = LEAST_SIGMA_M**2 * np.diag([1, 1, 4 / outline.size_m.prod(), 1, 1])
    return Rectangle(
        panel, to_shape @ place, to_shape @ covariance @ to_shape.T + floor, np.zeros(5), False
    )


def _own_share(
    place: Array, flat: Array, shades: Array, counts: Array, ring: Array | None
) -> float:
    """The share of its shades' variance that the pattern explains, and nothing simpler does.

    A few squares can be laid to fit a gradient, or the stripes of rings that differ in gain.
    """
    own = (flat - place[:2]) @ turned(place[2]).T / (place[3] * counts / 2)
    kept = (np.abs(own) < 1).all(axis=1)
    if not kept.any():
        return 0.0
    u, v = own[kept].T
    simpler = [u**i * v**j for i in range(4) for j in range(4 - i)]
    simpler += [] if ring is None else [ring[kept] == number for number in np.unique(ring[kept])]
    terms, painted = (
        np.column_stack(simpler),
        _painted(place[None], flat[kept], counts, SOFTNESSES[-1]),
    )
    both = np.column_stack([_standardised(shades[kept]), painted[0]])
    rest, squares = (both - terms @ np.linalg.lstsq(terms, both, rcond=None)[0]).T
    return float((rest @ squares) ** 2 / (squares @ squares + 1e-9) / kept.sum())


def _play(place: Array, flat: Array, counts: Array) -> Array:
    """Where rings run along the squares, the pattern can slide until an edge meets one."""
    axes = turned(place[2])
    phases = ((flat - place[:2]) @ axes.T / place[3] + counts / 2) % 1
    # A ring that crosses an edge places it, but a few stray points don't.
    few = min(0.5, 4 / len(flat))
    gaps_m = place[3] * (
        np.quantile(phases, few, axis=0) + 1 - np.quantile(phases, 1 - few, axis=0)
    )
    return axes.T @ np.diag(gaps_m**2 / 12) @ axes


def _shades(intensity: Array, ring: Array | None) -> Array:
    """From -1 to 1. Each ring has a gain of its own, and a glint may be ten times white."""
    shades, (black, white) = np.zeros(len(intensity)), np.quantile(intensity, [0.15, 0.85])
    for members in [slice(None)] if ring is None else [ring == n for n in np.unique(ring)]:
        low, high = np.quantile(intensity[members], [0.1, 0.9])
        if high - low < (white - black) / 2:
            low, high = black, white
        shades[members] = (intensity[members] - (low + high) / 2) / max((high - low) / 2, 1e-6)
    return _standardised(shades.clip(-1.2, 1.2))


def _standardised(values: Array) -> Array:
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / (centred.std(axis=-1, keepdims=True) + 1e-9)


def _starts(outline: Rectangle, counts: Array) -> Array:
    """Rows of a centre, an angle and a square's side, for a pattern that about fills its board."""
    starts = []
    for quarter, margin, turn in product((0, 1), TRIED_MARGINS, TRIED_TURNS_RAD):
        angle = outline.shape[2] + quarter * np.pi / 2 + turn
        sides_m = np.roll(outline.size_m, quarter) / (counts + margin)
        # The rings may have missed a strip of the board along one side.
        for side_m in {sides_m.max(), sides_m.mean()}:
            shifts = side_m * np.array(list(product(TRIED_SHIFTS, repeat=2))) @ turned(angle)
            starts += [[*centre, angle, side_m] for centre in outline.shape[:2] + shifts]
    return np.array(starts)


def _slid(outline: Rectangle, counts: Array, square_m: float, flat: Array, shades: Array) -> Array:
    """The best few places for squares of the stated size, anywhere on the board."""
    places, likeness = [], []
    for quarter, turn, scale in product((0, 1), TRIED_TURNS_RAD, TRIED_SCALES):
        angle, side_m = outline.shape[2] + quarter * np.pi / 2 + turn, scale * square_m
        slack = np.roll(outline.size_m, quarter) / side_m - counts
        along = (flat - outline.shape[:2]) @ turned(angle).T / side_m
        shifts = [np.arange(-half, half, 0.25) for half in np.clip(slack / 2, 0, 8) + 1]
        # The pattern is a product of two waves, so all shifts are scored at once.
        one, other = (
            _wave(along[:, k] - shifts[k][:, None], counts[k], SOFTNESSES[0]) for k in range(2)
        )
        scores = np.abs(one * shades @ other.T) / np.sqrt(one**2 @ other.T**2 + 1)
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        shift = side_m * np.array([shifts[0][row], shifts[1][column]]) @ turned(angle)
        places.append([*(outline.shape[:2] + shift), angle, side_m])
        likeness.append(scores.max())
    return np.array(places)[np.argsort(likeness)[::-1][:3]]


def _wave(along: Array, count: int, softness: float) -> Array:
    return np.tanh(np.sin(np.pi * (along + count / 2).clip(0, count)) / (np.pi * softness))


def _painted(places: Array, flat: Array, counts: Array, softness: float) -> Array:
    """The pattern's shade (places, points), up to its sign. The margin is left at zero."""
    x, y = flat[:, 0] - places[:, :1], flat[:, 1] - places[:, 1:2]
    cos, sin = np.cos(places[:, 2:3]) / places[:, 3:], np.sin(places[:, 2:3]) / places[:, 3:]
    shade = np.ones_like(x)
    for along, count in zip((x * cos + y * sin, y * cos - x * sin), counts.tolist(), strict=True):
        shade *= _wave(along, count, softness)
    return shade


def _refined(place: Array, flat: Array, shades: Array, counts: Array) -> tuple[Array, Array, float]:
    """Only points well inside the pattern count: the margin's shade would pull at its rim."""
    for softness in SOFTNESSES:
        own = (flat - place[:2]) @ turned(place[2]).T / place[3]
        kept = (np.abs(own) < counts / 2 - 0.2).all(axis=1)
        if kept.sum() < 20:
            return place, np.eye(4), 0.0
        painted = _painted(place + 1e-6 * np.eye(5, 4, -1), flat[kept], counts, softness)
        terms = np.column_stack(
            [np.ones(kept.sum()), painted[0], (painted[1:] - painted[0]).T / 1e-6]
        )
        inverse = np.linalg.inv(terms.T @ terms + 1e-9 * np.eye(6))
        solved = inverse @ terms.T @ shades[kept]
        gain = solved[1] if abs(solved[1]) > 1e-3 else 1e-3
        place = place + np.clip(solved[2:] / gain, -0.2 * abs(place[3]), 0.2 * abs(place[3]))
    # The residuals that matter are those at the squares' edges, which are the largest.
    gradients = terms * (shades[kept] - terms @ solved)[:, None]
    covariance = (inverse @ gradients.T @ gradients @ inverse)[2:, 2:] / gain**2
    likeness = abs(_standardised(painted[0]) @ _standardised(shades[kept])) / kept.sum()
    # A pattern that is a square out leaves part of the board unexplained.
    whole = abs(_standardised(_painted(place[None], flat, counts, softness))[0] @ shades) / len(
        flat
    )
    return place, covariance, float(2 * likeness + whole) / 3
