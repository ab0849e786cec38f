"""The `--clicks` file: by view, pixels near trihedra's vertices, or pixels with their points."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.text.documents import read_yaml

EXAMPLE = '`- {view: "00", pixels: [[211, 222]]}`'
HEADING = "# For calib run --clicks. Each pixel shows its point, in metres in the lidar's frame.\n"
# No lidar sees nearer or farther.
RANGES_M = (0.05, 2000.0)


@dataclass(frozen=True, eq=False)
class Click:
    # A file stem, or seconds. A stem such as 7 that was left unquoted arrives as a number.
    view: str | float
    pixels: Array
    # One in the lidar's frame for each pixel. With none, the pixels are hints at corners.
    points: Array | None = None


def read_clicks(path: Path) -> list[Click]:
    return parse_clicks(read_yaml(path), path)


def parse_clicks(entries: Any, path: Path) -> list[Click]:
    entries = [entries] if isinstance(entries, dict) else entries
    if not isinstance(entries, list):
        raise InputError(f"{path} holds no list of clicks: write lines like {EXAMPLE}")
    return [_click(entry, f"{path}, entry {number}") for number, entry in enumerate(entries, 1)]


def clicks_data(clicks: Sequence[Click]) -> list[dict[str, Any]]:
    return [
        {"view": click.view, "pixels": click.pixels.round(2).tolist()}
        | ({} if click.points is None else {"points": click.points.round(4).tolist()})
        for click in clicks
    ]


def clicks_text(clicks: Sequence[Click]) -> str:
    entries = clicks_data(clicks)
    return HEADING + yaml.dump(entries, Dumper=_Dumper, default_flow_style=None, sort_keys=False)


def check_points(points: Array, where: str) -> None:
    ranges_m = np.abs(points).max(axis=1)
    if ranges_m.min() < RANGES_M[0] or ranges_m.max() > RANGES_M[1]:
        raise InputError(f"{where}: a point is at the lidar, or kilometres from it: use metres")


def _click(entry: Any, where: str) -> Click:
    if not isinstance(entry, dict) or entry.keys() - {"points"} != {"view", "pixels"}:
        raise InputError(
            f"{where} must have the keys view and pixels, and may have points, like {EXAMPLE}"
        )
    view = entry["view"]
    if not (isinstance(view, str) or (type(view) in (int, float) and np.isfinite(float(view)))):
        raise InputError(f"{where}: view must be a file stem or seconds, not {view!r:.40}")
    if (pixels := _rows(entry["pixels"], 2)) is None:
        raise InputError(f"{where}: pixels must be pairs of numbers, like {EXAMPLE}")
    points = None
    if "points" in entry:
        points = _rows(entry["points"], 3)
        if points is None or len(points) != len(pixels):
            raise InputError(f"{where}: points must hold one [x, y, z] for each of its pixels")
        check_points(points, where)
    return Click(view if isinstance(view, str) else float(view), pixels, points)


def _rows(value: Any, width: int) -> Array | None:
    try:
        rows = np.array(value, float, ndmin=2)
    except (TypeError, ValueError, OverflowError):
        return None
    return rows if rows.shape[1:] == (width,) and np.isfinite(rows).all() else None


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        # A stem such as 09 or 1e5 must not be read back as a number.
        style = None if data.isalpha() else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", data, style=style)


_Dumper.add_representer(str, _Dumper.represent_str)
