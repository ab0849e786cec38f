"""Assigns the user's clicks to views, and calibrates from those that have lidar points."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.methods.clicks.stage import calibrate_pairs
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.recordings.clicks import Click

# A click's time this close to a stop still refers to that stop.
SLACK_S = 1.0

Spans = Mapping[str, tuple[int, int] | None]


def check_pixels(pixels: Array, lens: Intrinsics, where: str) -> None:
    outside = ((pixels < -0.5) | (pixels > [lens.width, lens.height])).any(axis=1)
    if outside.any():
        u, v = pixels[outside][0]
        raise InputError(
            f"{where} has the pixel ({u:g}, {v:g}), outside the {lens.width}x{lens.height} image: "
            "give [column, row] in the full-size image"
        )


def measure_pairs(clicks: Sequence[Click], lens: Intrinsics, still: bool) -> StageResult:
    """Calibrate from pixel-point pairs. Every click must have its lidar points."""
    pixels = np.vstack([click.pixels for click in clicks])
    check_pixels(pixels, lens, "--clicks")
    points = np.vstack([click.points for click in clicks if click.points is not None])
    return calibrate_pairs(lens, pixels, points, still).result


def clicked_view(click: Click, spans_ns: Spans, first_stamp_ns: int) -> str | None:
    """The name of the view that a click refers to, or None if there was no stop at its time.

    A time is in seconds, either as a stamp or from the recording's start.
    """
    if click.view in spans_ns:
        return str(click.view)
    stops = {name: span for name, span in spans_ns.items() if span is not None}
    try:
        number = float(click.view)
    except ValueError:
        number = None
    if len(stops) < len(spans_ns):
        for name in spans_ns:
            if name.replace(".", "", 1).isdecimal() and float(name) == number:
                return name
        raise InputError(
            f"--clicks names the view {click.view!r}, but the views are "
            f"{', '.join(list(spans_ns)[:8])}: use a file's stem"
        )
    for name, (first_ns, last_ns) in stops.items():
        for at_ns in () if number is None else (number * 1e9, first_stamp_ns + number * 1e9):
            if first_ns - SLACK_S * 1e9 <= at_ns <= last_ns + SLACK_S * 1e9:
                return name
    return None
