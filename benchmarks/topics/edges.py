"""Boxes on the floor, bare rooms, and the same answer from any start."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, read_truth
from benchmarks.topics.flaws import ROBOTS, field_figure
from calib_nodes.arrays import Array
from calib_nodes.features.stops import StopCollector, StopSettings
from calib_nodes.geometry.poses import difference, error_deg_m, perturb, unit
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration
from calib_nodes.rig.estimate import TIME
from calib_nodes.sensors.frames import View
from calib_nodes.solver.calibration import Transform

# None of these was used in tuning.
SEEDS = (21,)
STARTS = 10


def measure() -> Iterator[Figure]:
    for boxes, drive in (("floor", "teleop"), ("floor", "full"), ("none", "full")):
        folders = [datasets.field(robot, seed, boxes, drive) for robot in ROBOTS for seed in SEEDS]
        yield field_figure(f"`--boxes {boxes} --drive {drive}`", folders)
    folder = datasets.field("mid360", 3)
    recording, (T_true,) = open_recording(folder), read_truth(folder)["T_camera_lidar"].values()
    stops = StopCollector(recording.cameras[0], StopSettings())
    views = {v.name: v for v in [*map(stops.add, recording.frames()), stops.finish()] if v}
    yield from_starts("`mid360`, seed 3, its stops alone", list(views.values()), np.array(T_true))
    for name, known in (("garage", "reference"), ("room_vlp16", "initial")):
        folder = datasets.real(name)
        T = read_calibration(folder / f"{known}.yaml").transforms[0].T_target_source
        yield from_starts(f"`{name}`", list(still_views(open_recording(folder))), T)


def from_starts(what: str, views: Sequence[View], T_known: Array) -> Figure:
    """The trihedron stage alone, from 3° and 10 cm off."""
    random, ends = np.random.default_rng(0), []
    for _ in range(STARTS):
        step = unit(random.normal(size=(2, 3))) * [[np.radians(3)], [0.1]]
        initial = Transform("camera", "lidar", perturb(T_known, step.ravel()))
        run = CameraRun("camera", "lidar", Job("trihedron"), Settings(), initial)
        for view in views:
            run.add_view(view)
        run.measure_target(with_clicks=False)
        ends += filter(None, [run.solution().estimate])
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
