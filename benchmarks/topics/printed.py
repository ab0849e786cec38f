"""Simulated ChArUco boards, AprilGrids, tags and holes."""

from functools import partial

from benchmarks import datasets
from benchmarks.measuring import Figure, claim_cells, read_truth, run_calib

PRINTED, SEED = ("charuco", "aprilgrid", "tags"), 11


def printed(target: str, lidar: str) -> Figure:
    folder = datasets.boards(target, lidar, SEED)
    run = run_calib("run", folder / "bag", "--target-file", folder / "target.yaml")
    T_true = read_truth(folder)["T_camera_lidar"]["camera"]
    return Figure(f"`{target}`, `{lidar}`", claim_cells(run.refined, T_true))


SIMULATED = ()
ONCE = (
    *(partial(printed, target, lidar) for target in PRINTED for lidar in ("vlp16", "mid360")),
    partial(printed, "holes", "mid360"),
)
