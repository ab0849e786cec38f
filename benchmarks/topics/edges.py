"""Boxes on the floor, bare rooms, and the same answer from any start."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, read_truth
from benchmarks.topics.flaws import ROBOTS, field_figure
from calib_nodes.arrays import Array
from calib_nodes.features.stops import StopCollector, StopSettings
from calib_nodes.geometry.poses import difference, error_deg_m, perturb, transform, unit
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.rig.estimate import TIME
from calib_nodes.sensors.frames import View
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.solve import Solution

SEEDS = (21, 22, 23)
STARTS = 10
SCENES = (("floor", "teleop"), ("floor", "full"), ("none", "full"))


def on_the_floor(robot: str, boxes: str, drive: str) -> Figure:
    folders = [datasets.field(robot, seed, boxes, drive) for seed in SEEDS]
    return field_figure(f"`{robot}`, `--boxes {boxes} --drive {drive}`", folders)


def stops_alone() -> Figure:
    folder = datasets.field("mid360", 3)
    recording, (T_true,) = open_recording(folder), read_truth(folder)["T_camera_lidar"].values()
    stops = StopCollector(recording.cameras[0], StopSettings())
    views = list(filter(None, [*map(stops.add, recording.frames()), stops.finish()]))
    return from_starts("`mid360`, seed 3, its stops alone", views, np.array(T_true))


def real_room(name: str, known: str) -> Figure:
    folder = datasets.real(name)
    T = read_calibration(folder / f"{known}.yaml").transforms[0].T_target_source
    return from_starts(f"`{name}`", list(still_views(open_recording(folder))), T)


def from_starts(what: str, views: Sequence[View], T_known: Array) -> Figure:
    ends = [end.estimate for end in _ends(views, T_known, 3.0) if end.estimate]
    measured = f"matched from {len(ends)} of {STARTS} starts"
    if len(ends) > 1:
        gaps = [
            np.abs(difference(one.T_target_source, other.T_target_source))
            / np.maximum(one.sigmas, other.sigmas)[:TIME]
            for one, other in combinations(ends, 2)
        ]
        degrees, metres = np.max([error_deg_m(end.T_target_source, T_known) for end in ends], 0)
        measured += f", within {np.max(gaps):.2f}σ of one another; "
        measured += f"at most {degrees:.3f}°, {1000 * metres:.1f} mm off"
    return Figure(what, measured)


def lone_box(name: str, centre: Sequence[float]) -> Figure:
    """`centre` picks out the box's returns, whose pixels are compared."""
    folder = datasets.real(name)
    (view,) = still_views(open_recording(folder))
    T = read_calibration(folder / "initial.yaml").transforms[0].T_target_source
    rows = [end.transform for end in _ends([view], T, 5.0) if end.transform]
    points = view.scan.points[np.linalg.norm(view.scan.points - centre, axis=1) < 0.3]
    pixels = [view.image.intrinsics.project(transform(row.T_target_source, points)) for row in rows]
    gaps_px = [np.linalg.norm(a - b, axis=1).max() for a, b in combinations(pixels, 2)]
    return Figure(
        f"`{name}`",
        f"matched from {len(rows)} of {STARTS} starts; the box's returns end within "
        f"{max(gaps_px, default=np.nan):.1f} px of one another",
    )


def _ends(views: Sequence[View], T_known: Array, off_deg: float) -> Iterator[Solution]:
    """The trihedron stage alone, from starts that are also 10 cm off."""
    random = np.random.default_rng(0)
    for _ in range(STARTS):
        step = unit(random.normal(size=(2, 3))) * [[np.radians(off_deg)], [0.1]]
        initial = Transform("camera", "lidar", perturb(T_known, step.ravel()))
        run = CameraRun("camera", "lidar", Job("trihedron"), Settings(), initial)
        for view in views:
            run.add_view(view)
        run.measure_target(with_clicks=False)
        yield run.solution()


SIMULATED = (
    *(partial(on_the_floor, robot, *scene) for robot in ROBOTS for scene in SCENES),
    stops_alone,
)
ONCE = (
    partial(real_room, "garage", "reference"),
    partial(real_room, "room_vlp16", "initial"),
    partial(lone_box, "box_vlp16", (1.3, -0.15, -0.12)),
    partial(lone_box, "box_hdl64", (-1.6, 4.0, -0.2)),
)
