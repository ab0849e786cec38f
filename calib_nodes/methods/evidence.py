"""What a method gives the report and the overlays to draw: views, marks, plots and tables."""

from dataclasses import dataclass
from typing import Literal

from calib_nodes.arrays import Array
from calib_nodes.sensors.frames import Scan, View

# The most views that a node keeps of those that other nodes send it.
MAX_KEPT_VIEWS = 120


@dataclass(frozen=True, eq=False)
class Mark:
    """One detected corner or board, as each sensor saw it."""

    camera: str
    view: str
    label: str
    # Polylines: (n, 3) in the lidar's frame, and (n, 2) in pixels.
    lidar_lines: tuple[Array, ...] = ()
    image_lines: tuple[Array, ...] = ()
    residual_px: float | None = None
    used: bool = True


@dataclass(frozen=True, eq=False)
class Series:
    label: str
    xy: Array
    style: Literal["line", "points"] = "line"


@dataclass(frozen=True)
class Plot:
    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]
    equal_axes: bool = False
    note: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    note: str = ""


@dataclass(frozen=True)
class Evidence:
    views: tuple[View, ...] = ()
    marks: tuple[Mark, ...] = ()
    plots: tuple[Plot, ...] = ()
    tables: tuple[Table, ...] = ()
    # For a rig: what each lidar saw from one place, in its own frame.
    clouds: tuple[Scan, ...] = ()

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.views + tuple(view for view in other.views if view not in self.views),
            self.marks + other.marks,
            self.plots + other.plots,
            self.tables + other.tables,
            self.clouds + other.clouds,
        )
