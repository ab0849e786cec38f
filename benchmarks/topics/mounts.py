"""The rotating axis, and the boresight."""

from collections.abc import Iterator

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, Run, claims_text, error_text, read_truth, run_calib
from benchmarks.topics.main import kitti_transform
from calib_nodes.geometry.poses import invert


def simulated() -> Iterator[Figure]:
    for seed in (1, 2, 3):
        folder = datasets.other("spin", seed)
        run = run_calib("spin", folder / "bag", "--initial", folder / "initial.yaml")
        found, true = invert(run.T()), invert(np.array(read_truth(folder)["T_rotor_lidar"]))
        degrees = np.degrees(np.linalg.norm(found[:3, 2] - true[:3, 2]))
        millimetres = 1000 * np.linalg.norm(np.cross(found[:3, 3] - true[:3, 3], true[:3, 2]))
        yield Figure(
            f"`spin`, seed {seed}: the axis",
            f"{run.result['verdict']}, {degrees:.4f}°, {millimetres:.2f} mm; {_cost(run)}",
        )
    for seed, guided in ((1, True), (2, True), (3, True), (1, False)):
        folder = datasets.other("boresight", seed)
        initial = ["--initial", folder / "initial.yaml"] * guided
        run = run_calib("boresight", folder / "bag", "--trajectory", folder / "ins.tum", *initial)
        truths = read_truth(folder)["T_body_lidar"]
        errors = "; ".join(
            error_text(np.array(row["T_target_source"]), truths[row["source"]])
            for row in run.result["transforms"]
        )
        yield Figure(
            f"`boresight`, seed {seed}{', no guess' * (not guided)}: each lidar",
            f"{run.result['verdict']}, {errors}; {_cost(run)}",
        )


def kitti() -> Figure:
    run = run_calib("boresight", datasets.kitti("calib_imu_to_velo.txt"))
    return Figure(
        "`kitti_0005` with its oxts",
        f"{claims_text(run, invert(kitti_transform('calib_imu_to_velo.txt')))}; {_cost(run)}",
    )


def _cost(run: Run) -> str:
    return f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB"


SIMULATED, ONCE = (simulated,), (kitti,)
