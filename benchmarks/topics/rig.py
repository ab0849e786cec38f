"""Whole robots: every lidar and camera in the base's frame."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    Figure,
    apart_cells,
    claimed_errors_in_sigmas,
    error_cells,
    quantity,
    read_truth,
    run_calib,
    worst_cell,
)
from calib_nodes.geometry.poses import invert

# Only the first was used in tuning.
SEEDS = (33, 34)
MAIN = "lidar"


def rover(seed: int) -> Iterator[Figure]:
    """The main lidar's error is against the base, and every other sensor's against that lidar."""
    folder = datasets.field("rover", seed)
    run, truth = run_calib("rig", folder / "bag").refined, read_truth(folder)
    sensors = {f"{name}_optical_frame": each for name, each in truth["cameras"].items()}
    sensors |= truth["cameras"] | truth["lidars"]
    rows = {row["source"]: row for row in run.result["transforms"]}
    found = {name: np.array(row["T_target_source"]) for name, row in rows.items()}
    true = {name: np.array(sensors[name]["T_base_sensor"]) for name in rows}
    for name, row in rows.items():
        T, T_true = (
            each[name] if name == MAIN else invert(each[MAIN]) @ each[name]
            for each in (found, true)
        )
        clock_s = (row["time_offset_s"] or np.nan) + sensors[name]["lag_s"]
        yield Figure(
            f"seed {seed}, `{name.removesuffix('_optical_frame')}`",
            {
                "verdict": run.verdict,
                **error_cells(T, T_true),
                "clock": quantity(1000 * abs(clock_s), "{:.2f} ms"),
                "worst axis": worst_cell(claimed_errors_in_sigmas(row, true[name])),
            },
        )


def three_lidars() -> Iterator[Figure]:
    folder = datasets.real("three_lidars")
    runs = [
        run_calib("rig", folder / f"scene_{n}", "--initial", folder / "initial.yaml")
        for n in (1, 2)
    ]
    verdicts = {f"scene {n}": run.verdict for n, run in enumerate(runs, 1)}
    for one, other in zip(*(run.result["transforms"] for run in runs), strict=True):
        yield Figure(f"`three_lidars`, {one['source']}", verdicts | apart_cells(one, other))


SIMULATED = tuple(partial(rover, seed) for seed in SEEDS)
ONCE = (three_lidars,)
