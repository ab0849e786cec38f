"""One row for each real set: its verdict, its error or its agreement, its worst σ, and its time."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import Figure, Run, claims_text, read_truth, run_calib, write_calibration
from benchmarks.topics.main import kitti_reference
from benchmarks.topics.natural import excerpt
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, error_deg_m, invert, perturb, unit
from calib_nodes.results.calibration_file import read_calibration

STILL_SETS = (
    "nuscenes/back",
    "nuscenes/back_left",
    "nuscenes/front_left",
    "garage",
    "street",
    "tags_solid_state",
    "courtyard",
)
# No reference is ground truth. This much of an error may be its own.
REFERENCE_DOUBT = np.repeat([np.radians(0.3), 0.04], 3)
STEREO_BOARD = ("--squares", "9x6", "--square-size", 0.0615)


def still(name: str, starts: int = 10) -> Figure:
    folder, random, runs = datasets.real(name), np.random.default_rng(1), []
    T_reference = _reference(folder)
    with tempfile.TemporaryDirectory() as scratch:
        for _ in range(starts):
            step = unit(random.normal(size=(2, 3))) * [[np.radians(3)], [0.1]]
            initial = write_calibration(Path(scratch), perturb(T_reference, step.ravel()))
            runs.append(run_calib("run", folder, "--initial", initial))
    return Figure(f"`{name}`, {starts} starts 3° and 0.1 m off", _together(runs, T_reference))


def stretches() -> Figure:
    kitti, runs = datasets.kitti("calib_velo_to_cam.txt"), []
    for first in range(0, 121, 15):
        with tempfile.TemporaryDirectory() as scratch:
            runs.append(run_calib("run", excerpt(kitti, Path(scratch), range(first, first + 31))))
    return Figure("`kitti_0005`, nine stretches of 3 s", _together(runs, kitti_reference()))


def kitti360() -> Figure:
    run = run_calib("run", datasets.kitti("calib_velo_to_cam.txt", "kitti360"))
    T_reference = _reference(datasets.real("kitti360"))
    return Figure("`kitti360`", f"{claims_text(run, T_reference)}; {run.seconds:.0f} s")


def rgbd(name: str) -> Figure:
    folder = datasets.rgbd(name)
    run, (T_reference,) = (
        run_calib("run", folder / "bag"),
        read_truth(folder)["T_camera_lidar"].values(),
    )
    said = " ".join(run.refined_result.get("reasons", ()))
    return Figure(f"`{name}`, refined", f"{claims_text(run.refined, T_reference)}. {said}")


def paths(name: str, count: int = 0) -> Figure:
    """Several runs of one rig are compared with each other, and a lone one with its reference."""
    endings = [f"_{number + 1}" for number in range(count)] or [""]
    folders = [datasets.real(f"trajectories/{name}{ending}") for ending in endings]
    runs = [run_calib("motion", *each.glob("lidar.*"), *each.glob("camera.*")) for each in folders]
    if count:
        return Figure(f"`{name}_1..{count}`", _together(runs))
    return Figure(f"`{name}`", _together(runs, _reference(folders[0])))


def wrong_square_size() -> Figure:
    folder = datasets.real("checkerboard_stereo/right_os64")
    runs = [run_calib("run", folder, *STEREO_BOARD[:3], 0.0615 * share) for share in (0.9, 1.1)]
    said = sum("--square-size" in run.printed for run in runs)
    verdicts = " and ".join(run.result["verdict"] for run in runs)
    return Figure("`right_os64`, the size 10% small and large", f"{verdicts}; {said} name the size")


def boards() -> Iterator[Figure]:
    runs = {}
    for name in ("left_vlp32", "right_vlp32", "right_os64"):
        runs[name] = run = run_calib(
            "run", datasets.real(f"checkerboard_stereo/{name}"), *STEREO_BOARD
        )
        lost = re.search(r"\d+ of \d+ views were left out", run.printed)
        yield Figure(
            f"`checkerboard_stereo/{name}`",
            f"{run.result['verdict']}, refined {run.refined.result['verdict']}; "
            f"{lost[0] if lost else 'all views used'}; {run.seconds:.0f} s",
        )
    between = runs["left_vlp32"].refined.T() @ invert(runs["right_vlp32"].refined.T())
    yield Figure(
        "· the cameras' baseline through the lidar, refined",
        f"{1000 * np.linalg.norm(between[:3, 3]):.1f} mm",
    )


def _reference(folder: Path) -> Array:
    return read_calibration(folder / "reference.yaml").transforms[0].T_target_source


def _sigmas(run: Run) -> Array:
    """NaN where nothing is claimed."""
    row = run.row()
    return np.append(np.radians(np.array(row["sigma_deg"], float)), np.array(row["sigma_m"], float))


def _together(runs: Sequence[Run], T_reference: Array | None = None) -> str:
    verdicts = Counter(run.result["verdict"] for run in runs)
    found = [run for run in runs if run.result["transforms"]]
    claims = Counter(" ".join(run.row()["undetermined"]) or "none" for run in found)
    parts = [", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())]
    if found:
        parts.append("undetermined: " + ", ".join(f"{axes} ({n})" for axes, n in claims.items()))
    if len(found) > 1:
        gaps = [
            np.abs(difference(one.T(), other.T())) / np.hypot(_sigmas(one), _sigmas(other))
            for one, other in combinations(found, 2)
        ]
        parts.append(f"within {np.nan_to_num(gaps).max():.1f}σ of one another")
    if found and T_reference is not None:
        degrees = [error_deg_m(run.T(), T_reference)[0] for run in found]
        beyond = [
            (np.abs(difference(run.T(), T_reference)) - REFERENCE_DOUBT) / _sigmas(run)
            for run in found
        ]
        parts.append(f"{np.median(degrees):.2f}° off, at most {max(degrees):.2f}°")
        parts.append(f"{max(np.nan_to_num(beyond).max(), 0):.1f}σ past the reference's doubt")
    return "; ".join([*parts, f"{max(run.seconds for run in runs):.0f} s"])


SIMULATED = ()
ONCE = (
    *(partial(still, name) for name in STILL_SETS),
    *(stretches, kitti360),
    *(partial(rgbd, name) for name in datasets.RGBD),
    *(partial(paths, *each) for each in (("handheld", 2), ("car", 3), ("kitti_0027",))),
    *(boards, wrong_square_size),
)
