"""Checkerboards and plain boards. The real sets that have a reference are in `real`."""

from collections.abc import Iterator
from functools import partial

from benchmarks import datasets
from benchmarks.measuring import OPEN, Figure, apart_cells, claim_cells, read_truth, run_calib
from benchmarks.topics.real import STEREO_BOARD
from calib_nodes.pipeline.camera_run import CameraRun
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.sensors.frames import View
from calib_nodes.solver.calibration import Transform


def checkerboard() -> Figure:
    folder = datasets.other("checkerboard")
    run = run_calib("run", folder, "--squares", "8x6", "--square-size", 0.08)
    T_true = read_truth(folder)["T_camera_lidar"]["camera"]
    return Figure("a checkerboard", claim_cells(run, T_true))


def plain_boards() -> Iterator[Figure]:
    folder = datasets.drive("stereo-boards", 1, "stops")
    run = run_calib("run", folder / "bag", "--target", "board")
    for index, (name, T_true) in enumerate(read_truth(folder)["T_camera_lidar"].items()):
        yield Figure(f"plain boards, `{name}`", claim_cells(run, T_true, index))


def halves() -> Iterator[Figure]:
    views = list(still_views(open_recording(datasets.real("checkerboard_vlp16"))))
    for what, pair in (
        ("odd and even views", (views[::2], views[1::2])),
        ("near and far views", (views[:10], views[10:])),
    ):
        rows = (vars(_refined(half)) for half in pair)
        yield Figure(f"`checkerboard_vlp16`, {what}", apart_cells(*rows))


def _refined(views: list[View]) -> Transform:
    run = CameraRun("camera", "lidar", Job(squares=(7, 5), square_size_m=0.095), Settings(), None)
    for view in views:
        run.add_view(view)
    run.measure_target(with_clicks=False)
    return run.solution().refined.transform


def verdict_alone(name: str, note: str, *options: object) -> Figure:
    """For a set with no reference."""
    folder = datasets.real(name)
    run = run_calib("run", folder, *(options or ("--target-file", folder / "target.yaml")))
    axes = [axis for row in run.result["transforms"] for axis in row["undetermined"]]
    return Figure(f"`{name}`{note}", {"verdict": run.verdict, OPEN: " ".join(axes)})


_OUSTER = partial(verdict_alone, "checkerboard_stereo/right_os64")
SIMULATED = (checkerboard, plain_boards)
ONCE = (
    halves,
    partial(verdict_alone, "tags_fisheye", ""),
    partial(verdict_alone, "checkerboard_garage", "", "--squares", "6x5", "--square-size", 0.15),
    partial(_OUSTER, "", *STEREO_BOARD),
    partial(_OUSTER, ", `--square-size` 10% small", *STEREO_BOARD[:3], 0.9 * STEREO_BOARD[3]),
    partial(_OUSTER, ", `--square-size` 10% large", *STEREO_BOARD[:3], 1.1 * STEREO_BOARD[3]),
)
