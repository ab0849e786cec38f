"""Real recordings, against their makers' calibration or against a second run of the same rig."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    OPEN,
    Figure,
    Run,
    apart_cells,
    claim_cells,
    read_reference,
    read_truth,
    run_calib,
    sigmas_of,
    worst_cell,
)
from benchmarks.topics.main import kitti_reference
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, invert, lengths

# No reference is ground truth. This much of an error on each axis may be the reference's own.
REFERENCE_UNCERTAINTY = np.repeat([np.radians(0.3), 0.04], 3)
STEREO_BOARD = ("--squares", "9x6", "--square-size", 0.0615)
BOARDS = {
    "checkerboard_vlp16": ("--squares", "7x5", "--square-size", 0.095),
    "checkerboard_dense": ("--squares", "7x5", "--square-size", 0.03),
    "board_vlp16": ("--target", "board"),
}


def kitti() -> Iterator[Figure]:
    run = run_calib("run", datasets.kitti("calib_velo_to_cam.txt"))
    return _both_files("kitti_0005", run, kitti_reference())


def other_kitti(name: str) -> Iterator[Figure]:
    run = run_calib("run", datasets.kitti("calib_velo_to_cam.txt", name))
    return _both_files(name, run, read_reference(datasets.real(name)))


def rgbd(name: str) -> Iterator[Figure]:
    folder = datasets.rgbd(name)
    (T_reference,) = read_truth(folder)["T_camera_lidar"].values()
    return _both_files(name, run_calib("run", folder / "bag"), np.array(T_reference))


def board(name: str) -> Iterator[Figure]:
    folder = datasets.real(name)
    run = run_calib("run", folder, *BOARDS.get(name, ("--target-file", folder / "target.yaml")))
    return _both_files(name, run, read_reference(folder))


def path() -> Figure:
    folder = datasets.real("trajectories/kitti_0027")
    return _against("`kitti_0027`, given paths", _on_paths(folder), read_reference(folder))


def repeated_paths(name: str, count: int) -> Iterator[Figure]:
    runs = {n: _on_paths(datasets.real(f"trajectories/{name}_{n}")) for n in range(1, count + 1)}
    for one, other in combinations(runs, 2):
        pair = runs[one], runs[other]
        cells = apart_cells(*(run.row() for run in pair))
        axes = dict.fromkeys(axis for run in pair for axis in run.row()["undetermined"])
        yield Figure(f"`{name}_{one}` and `{name}_{other}`", {**cells, OPEN: " ".join(axes)})


def stereo_baseline() -> Figure:
    left, right = (
        run_calib("run", datasets.real(f"checkerboard_stereo/{side}_vlp32"), *STEREO_BOARD).refined
        for side in ("left", "right")
    )
    baseline_m = lengths((left.T() @ invert(right.T()))[:3, 3])
    return Figure(
        "`checkerboard_stereo`, refined",
        {"left": left.verdict, "right": right.verdict, "baseline": f"{1000 * baseline_m:.1f} mm"},
    )


def _on_paths(folder: Path) -> Run:
    return run_calib("motion", *folder.glob("lidar.*"), *folder.glob("camera.*"))


def _both_files(name: str, run: Run, T_reference: Array) -> Iterator[Figure]:
    yield _against(f"`{name}`", run, T_reference)
    if run.refined_result:
        yield _against("· refined", run.refined, T_reference)


def _against(what: str, run: Run, T_reference: Array) -> Figure:
    cells, beyond = claim_cells(run, T_reference), np.zeros(0)
    if run.result["transforms"]:
        errors = np.abs(difference(run.T(), T_reference)) - REFERENCE_UNCERTAINTY
        beyond = np.maximum(errors, 0) / sigmas_of(run.row())
    cells["beyond the reference"] = worst_cell(beyond[np.isfinite(beyond)])
    cells[OPEN] = cells.pop(OPEN)
    return Figure(what, cells)


SIMULATED = ()
ONCE = (
    kitti,
    *(partial(other_kitti, name) for name in ("kitti360", "kitti_odometry_01")),
    *(partial(rgbd, name) for name in datasets.RGBD),
    *(partial(board, name) for name in (*BOARDS, "holes_mid360")),
    path,
    partial(repeated_paths, "car", 3),
    partial(repeated_paths, "handheld", 2),
    stereo_baseline,
)
