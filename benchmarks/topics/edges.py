"""Whether the boxes' edges give the same answer from any start."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, quantity, read_reference, read_truth
from benchmarks.topics.flaws import SEED
from calib_nodes.arrays import Array
from calib_nodes.features.stops import StopCollector, StopSettings
from calib_nodes.geometry.poses import error_deg_m, perturb, unit
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.sensors.frames import View
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.solve import Solution

STARTS = 10


def stops_alone() -> Figure:
    folder = datasets.field("mid360", SEED)
    recording, (T_true,) = open_recording(folder), read_truth(folder)["T_camera_lidar"].values()
    stops = StopCollector(recording.cameras[0], StopSettings())
    views = list(filter(None, [*map(stops.add, recording.frames()), stops.finish()]))
    return _from_starts("`mid360`, its stops alone", views, np.array(T_true), 3.0)


def real_view(name: str, off_deg: float) -> Figure:
    folder = datasets.real(name)
    views = list(still_views(open_recording(folder)))
    return _from_starts(f"`{name}`", views, read_reference(folder, "initial"), off_deg)


def _from_starts(what: str, views: Sequence[View], T_known: Array, off_deg: float) -> Figure:
    ends = [end.transform for end in _ends(views, T_known, off_deg) if end.transform]
    gaps = [error_deg_m(a.T_target_source, b.T_target_source) for a, b in combinations(ends, 2)]
    degrees, metres = np.max(gaps, axis=0) if gaps else (np.nan, np.nan)
    return Figure(
        f"{what}, from {off_deg:g}° off",
        {
            f"matched, of {STARTS}": len(ends),
            "widest angle between two": quantity(degrees, "{:.3f}°"),
            "widest offset": quantity(1000 * metres, "{:.1f} mm"),
        },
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


SIMULATED = (stops_alone,)
ONCE = (
    partial(real_view, "box_hdl64", 5.0),
    partial(real_view, "box_vlp16", 5.0),
    partial(real_view, "room_vlp16", 3.0),
)
