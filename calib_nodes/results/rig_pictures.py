"""A rig from above and in 3D, with each sensor's field of view; and its lidars' clouds as one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths, transform, unit
from calib_nodes.solver.calibration import Outcome

SIZE_PX, FONT = np.array([960, 720]), cv2.FONT_HERSHEY_SIMPLEX
COLOURS_BGR = (
    (178, 111, 31),
    (11, 115, 224),
    (78, 143, 45),
    (140, 58, 176),
    (40, 40, 190),
    (150, 150, 0),
)
AXES_BGR = ((0, 0, 220), (0, 170, 0), (220, 0, 0))
GRID_BGR, INK_BGR = (232, 228, 224), (70, 60, 50)
# Rows: the picture's right and up, in the rig's axes.
FROM_ABOVE = np.array([[0.0, -1, 0], [1, 0, 0]])
OBLIQUE = np.array([[0.574, -0.819, 0.0], [0.384, 0.269, 0.883]])
MAX_SHOWN_POINTS = 60_000
# An IMU is drawn as its three axes: x is the longest, and z the shortest.
IMU_AXES = [np.array([np.zeros(3), end]) for end in np.diag([0.6, 0.4, 0.2])]


@dataclass(frozen=True, eq=False)
class Sensor:
    name: str
    T_root_sensor: Array
    colour_bgr: tuple[int, int, int]
    # Polylines in the sensor's frame that outline what it sees, a metre from it.
    outline: Sequence[Array]
    points: Array


def sensors_of(outcome: Outcome) -> list[Sensor]:
    rows = {row.source: row for row in outcome.calibration.transforms}
    poses = {row.target: np.eye(4) for row in rows.values()}
    poses |= {name: row.T_target_source for name, row in rows.items()}
    clouds = {scan.frame: scan.points for scan in outcome.evidence.clouds if scan.frame in poses}
    sensors: list[Sensor] = []
    for name in dict.fromkeys([*clouds, *rows]):
        points, lens = clouds.get(name, np.zeros((0, 3))), name in rows and rows[name].intrinsics
        outline = _camera_outline(lens) if lens else _lidar_outline(points)
        if name in rows and rows[name].kind == "imu":
            outline = IMU_AXES
        colour = COLOURS_BGR[len(sensors) % len(COLOURS_BGR)]
        sensors.append(Sensor(name, poses[name], colour, outline, points))
    return sensors


def merged_cloud(sensors: Sequence[Sensor]) -> tuple[Array, Array]:
    """The points in the rig's frame, and each one's lidar's colour as BGR."""
    points = np.vstack([transform(each.T_root_sensor, each.points) for each in sensors])
    colours = np.array([each.colour_bgr for each in sensors], np.uint8)
    return points, colours.repeat([len(each.points) for each in sensors], axis=0)


def rig_pictures(outcome: Outcome) -> Iterator[tuple[Array, str]]:
    """Each with its caption."""
    sensors, root = sensors_of(outcome), outcome.calibration.transforms[0].target
    views = ((FROM_ABOVE, "from above, with x up"), (OBLIQUE, "in 3D"))
    for view, words in views:
        yield (
            _rig(sensors, view),
            f"The rig {words}. The axes are those of {root}: x red, y green, z blue.",
        )
    for view, words in views if len(merged_cloud(sensors)[0]) else ():
        yield (
            _clouds(sensors, view),
            f"The lidars' last clouds {words}, each in its lidar's colour.",
        )


class _Canvas:
    """A parallel projection that fits some points."""

    def __init__(self, view: Array, fitted: Array) -> None:
        self.bgr = np.full((*SIZE_PX[::-1], 3), 255, np.uint8)
        flat = fitted @ view.T
        self._view, self._centre = view, (flat.min(axis=0) + flat.max(axis=0)) / 2
        self._px_per_m = 0.85 * float((SIZE_PX / np.maximum(np.ptp(flat, axis=0), 0.1)).min())

    def pixels(self, points: Array) -> Array:
        flat = (points @ self._view.T - self._centre) * self._px_per_m * [1, -1]
        return np.rint(flat + SIZE_PX / 2).clip(-1e5, 1e5).astype(np.int32)

    def line(self, points: Array, colour: Sequence[int], thickness: int = 1) -> None:
        cv2.polylines(self.bgr, [self.pixels(points)], False, colour, thickness, cv2.LINE_AA)

    def grid(self) -> float:
        """Level, through the origin. Gives its step in metres."""
        step_m = float(10 ** np.round(np.log10(70 / self._px_per_m)))
        ticks = step_m * np.arange(-60, 61)
        for tick in ticks:
            ends = np.array([[tick, ticks[0], 0], [tick, ticks[-1], 0]])
            self.line(ends, GRID_BGR)
            self.line(ends[:, [1, 0, 2]], GRID_BGR)
        return step_m

    def legend(self, sensors: Sequence[Sensor], step_m: float) -> None:
        lines = [(each.name, each.colour_bgr) for each in sensors]
        for number, (text, colour) in enumerate([*lines, (f"grid: {step_m:g} m", INK_BGR)], 1):
            plain = text.encode("ascii", "replace").decode()
            cv2.putText(self.bgr, plain, (14, 30 * number), FONT, 0.75, colour, 2, cv2.LINE_AA)


def _rig(sensors: Sequence[Sensor], view: Array) -> Array:
    places = np.array([np.zeros(3), *(each.T_root_sensor[:3, 3] for each in sensors)])
    reach_m = max(0.4 * float(np.ptp(places, axis=0).max()), 0.1)
    outlines = [[transform(s.T_root_sensor, reach_m * line) for line in s.outline] for s in sensors]
    canvas = _Canvas(
        view, np.vstack([places, reach_m * np.eye(3), *(x for each in outlines for x in each)])
    )
    canvas.legend(sensors, canvas.grid())
    for axis, colour in zip(np.eye(3), AXES_BGR, strict=True):
        canvas.line(np.outer([0, 0.6 * reach_m], axis), colour, 3)
    for sensor, lines, place in zip(sensors, outlines, places[1:], strict=True):
        canvas.line(np.array([place, place * [1, 1, 0]]), (170, 170, 170))
        for line in lines:
            canvas.line(line, sensor.colour_bgr, 2)
        cv2.circle(canvas.bgr, canvas.pixels(place).tolist(), 8, sensor.colour_bgr, -1, cv2.LINE_AA)
    return canvas.bgr


def _clouds(sensors: Sequence[Sensor], view: Array) -> Array:
    points, colours = merged_cloud(sensors)
    lidars = [each for each in sensors if len(each.points)]
    # Fit the picture to the lidar with the shortest range, as the clouds overlap only there.
    reach_m = min(np.quantile(lengths(each.points), 0.97) for each in lidars)
    shown = np.random.default_rng(0).permutation(len(points))[:MAX_SHOWN_POINTS]
    # A 2D lidar's few points are all drawn, and last, or the others would hide them.
    is_planar = np.concatenate([[not s.points[:, 2].any()] * len(s.points) for s in lidars])
    shown = np.concatenate([shown, np.flatnonzero(is_planar)])
    canvas = _Canvas(view, np.vstack([np.zeros((1, 3)), points[lengths(points) <= reach_m]]))
    step_m, pixels = canvas.grid(), canvas.pixels(points[shown])
    inside = ((pixels >= 0) & (pixels < SIZE_PX - 1)).all(axis=1)
    for down, right in np.ndindex(2, 2):
        canvas.bgr[pixels[inside, 1] + down, pixels[inside, 0] + right] = colours[shown][inside]
    canvas.legend(lidars, step_m)
    return canvas.bgr


def _camera_outline(lens: Intrinsics) -> list[Array]:
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * [lens.width - 1, lens.height - 1]
    sides = [unit(lens.unproject(np.linspace(a, b, 9))) for a, b in pairwise(corners)]
    return [np.vstack([np.zeros(3), side[np.isfinite(side).all(axis=1)]]) for side in sides]


def _lidar_outline(points: Array) -> list[Array]:
    """Its highest and its lowest beam at each bearing."""
    rays, lines = unit(points), []
    bearings = (np.degrees(np.arctan2(rays[:, 1], rays[:, 0])) // 10).astype(int)
    seen = np.unique(bearings)
    for run in np.split(seen, np.flatnonzero(np.diff(seen) > 1) + 1) if len(seen) else ():
        azimuths = np.radians(10 * np.append(run, run[-1] + 1))
        for extreme in (np.min, np.max):
            heights = np.array([extreme(rays[bearings == k, 2]) for k in (*run, run[-1])])
            level = np.sqrt(1 - heights**2)
            lines.append(
                np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), heights])
            )
    return lines
