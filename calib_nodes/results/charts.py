"""A plot as inline SVG."""

from html import escape

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.evidence import Plot, Series

SIZE = np.array([520, 340])
# Left and top, then right and bottom.
MARGINS = np.array([[58, 30], [14, 44]])
COLOURS = ("#1f6fb2", "#e0730b", "#2d8f4e", "#b03a8c", "#777777")
MAX_DOTS = 4000


def chart(plot: Plot) -> str:
    series = [Series(s.label, _finite(s.xy), s.style) for s in plot.series]
    everything = np.vstack([np.zeros((0, 2)), *(s.xy for s in series)])
    if not len(everything):
        return ""
    area = SIZE - MARGINS.sum(axis=0)
    centre = (everything.min(axis=0) + everything.max(axis=0)) / 2
    span = 1.1 * np.maximum(np.ptp(everything, axis=0), 1e-3 * (1e-3 + np.abs(centre)))
    if plot.equal_axes:
        span = area * (span / area).max()

    def place(xy: Array) -> Array:
        return MARGINS[0] + area * (0.5 + (xy - centre) / span * [1, -1])

    (left, top), (right, bottom) = MARGINS[0], SIZE - MARGINS[1]
    parts = []
    for value in _ticks(centre[0], span[0]):
        x = place(np.array([value, 0]))[0]
        parts += [f'<path class="grid" d="M{x:.1f} {top}V{bottom}"/>', _text(x, bottom + 16, value)]
    for value in _ticks(centre[1], span[1]):
        y = place(np.array([0, value]))[1]
        parts += [f'<path class="grid" d="M{left} {y:.1f}H{right}"/>']
        parts += [_text(left - 6, y + 4, value, "end")]
    legend_x = float(left)
    for number, one in enumerate(series):
        colour = COLOURS[number % len(COLOURS)]
        parts.append(_drawn(place(one.xy), one.style, colour, slim=number > 0))
        parts.append(f'<circle cx="{legend_x + 4}" cy="14" r="4" fill="{colour}"/>')
        parts.append(_text(legend_x + 12, 18, one.label, "start"))
        legend_x += 30 + 7 * len(one.label)
    parts.append(_text((left + right) / 2, SIZE[1] - 8, plot.x_label))
    parts.append(f'<g transform="rotate(-90)">{_text(-(top + bottom) / 2, 13, plot.y_label)}</g>')
    about = f'viewBox="0 0 {SIZE[0]} {SIZE[1]}" role="img" aria-label="{escape(plot.title)}"'
    return f"<svg {about}>{''.join(parts)}</svg>"


def _finite(xy: Array) -> Array:
    xy = np.reshape(xy, (-1, 2))
    return xy[np.isfinite(xy).all(axis=1)][:: len(xy) // MAX_DOTS + 1]


def _drawn(xy: Array, style: str, colour: str, slim: bool) -> str:
    """Later series are slimmer, so that one that lies exactly on the first leaves it visible."""
    if style == "line":
        path, width = "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in xy), 1.5 if slim else 3.5
    else:
        path, width = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in xy), 3.5 if slim else 6.5
        width = width if len(xy) < 500 else 1.5
    return f'<path class="data" d="{path}" stroke="{colour}" stroke-width="{width}"/>'


def _ticks(centre: float, span: float) -> Array:
    steps = 10 ** np.floor(np.log10(span / 6)) * np.array([1, 2, 5, 10])
    step = steps[np.searchsorted(steps, span / 7)]
    return step * np.arange(np.ceil((centre - span / 2) / step), (centre + span / 2) / step) + 0.0


def _text(x: float, y: float, words: str | float, anchor: str = "middle") -> str:
    shown = words if isinstance(words, str) else f"{words:.6g}"
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(shown)}</text>'
