"""The rotating axis, and the boresight."""

from collections.abc import Iterator

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, claim_cells, read_truth, run_calib
from benchmarks.topics.main import kitti_transform
from calib_nodes.geometry.poses import invert, lengths


def spin() -> Figure:
    folder = datasets.other("spin")
    run = run_calib("spin", folder / "bag", "--initial", folder / "initial.yaml")
    found, true = invert(run.T()), invert(np.array(read_truth(folder)["T_rotor_lidar"]))
    degrees = np.degrees(lengths(found[:3, 2] - true[:3, 2]))
    metres = lengths(np.cross(found[:3, 3] - true[:3, 3], true[:3, 2]))
    return Figure(
        "`spin`: the axis",
        {"verdict": run.verdict, "angle": f"{degrees:.4f}°", "offset": f"{1000 * metres:.2f} mm"},
    )


def boresight() -> Iterator[Figure]:
    folder = datasets.other("boresight")
    truths = read_truth(folder)["T_body_lidar"]
    for start, initial in (("a guess", ("--initial", folder / "initial.yaml")), ("no guess", ())):
        run = run_calib("boresight", folder / "bag", "--trajectory", folder / "ins.tum", *initial)
        for index, row in enumerate(run.result["transforms"]):
            cells = claim_cells(run, truths[row["source"]], index)
            yield Figure(f"`boresight`, `{row['source']}`, {start}", cells)


def kitti() -> Figure:
    run = run_calib("boresight", datasets.kitti("calib_imu_to_velo.txt"))
    T_reference = invert(kitti_transform("calib_imu_to_velo.txt"))
    return Figure("`boresight` on `kitti_0005`", claim_cells(run, T_reference))


SIMULATED, ONCE = (spin, boresight), (kitti,)
