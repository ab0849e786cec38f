"""The `--clicks` file: pixels near trihedra's vertices, view by view."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.text.documents import read_yaml

EXAMPLE = '`- {view: "00", pixels: [[211, 222]]}`'


@dataclass(frozen=True, eq=False)
class Click:
    # A file stem, or seconds. A stem such as 7 that was left unquoted arrives as a number.
    view: str | float
    pixels: Array


def read_clicks(path: Path) -> list[Click]:
    entries = read_yaml(path)
    entries = [entries] if isinstance(entries, dict) else entries
    if not isinstance(entries, list):
        raise InputError(f"{path} holds no list of clicks: write lines like {EXAMPLE}")
    return [_click(entry, f"{path}, entry {number}") for number, entry in enumerate(entries, 1)]


def _click(entry: Any, where: str) -> Click:
    if not isinstance(entry, dict) or entry.keys() != {"view", "pixels"}:
        raise InputError(f"{where} must have the keys view and pixels, like {EXAMPLE}")
    view = entry["view"]
    if not (isinstance(view, str) or (type(view) in (int, float) and np.isfinite(float(view)))):
        raise InputError(f"{where}: view must be a file stem or seconds, not {view!r:.40}")
    try:
        pixels = np.array(entry["pixels"], float, ndmin=2)
    except (TypeError, ValueError):
        pixels = np.empty(0)
    if pixels.shape[1:] != (2,) or not np.isfinite(pixels).all():
        raise InputError(f"{where}: pixels must be pairs of numbers, like {EXAMPLE}")
    return Click(view if isinstance(view, str) else float(view), pixels)
