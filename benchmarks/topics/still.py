"""One still view with no target: from no guess, and with another place's photograph."""

import tempfile
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.measuring import (
    Figure,
    claimed_errors_in_sigmas,
    claims_text,
    read_truth,
    run_calib,
)
from calib_nodes.geometry.poses import error_deg_m
from calib_nodes.results.calibration_file import read_calibration

PLACES = ("tags_solid_state", "courtyard", "street", "garage", "nuscenes/back_left")
WORLD_SEEDS = {"warehouse": range(1, 8), "hospital": range(8, 15), "bookstore": range(15, 21)}


def no_guess() -> Iterator[Figure]:
    for name in (*PLACES, "nuscenes/back", "nuscenes/front_left"):
        folder = datasets.real(name)
        T_reference = read_calibration(folder / "reference.yaml").transforms[0].T_target_source
        run = run_calib("run", folder)
        yield Figure(f"`{name}`, no guess", f"{claims_text(run, T_reference)}; {run.seconds:.0f} s")


def world_views() -> Figure:
    folders = [f for name, seeds in WORLD_SEEDS.items() for f in datasets.world_views(name, seeds)]
    errors, sigmas = [], [0.0]
    for folder in folders:
        run, T_true = run_calib("run", folder), read_truth(folder)["T_camera_lidar"]["camera"]
        for row in run.result["transforms"]:
            errors.append(error_deg_m(run.T(), np.array(T_true)))
            sigmas += claimed_errors_in_sigmas(row, T_true)
    near, nearer = (
        sum(degrees < limit and metres < limit / 10 for degrees, metres in errors)
        for limit in (0.3, 0.1)
    )
    return Figure(
        f"{len(folders)} dense views of the worlds, no guess",
        f"{len(errors)} found; {near} within 0.3° and 3 cm, {nearer} within 0.1° and 1 cm; "
        f"worst claimed axis {max(sigmas):.1f}σ",
    )


def other_places() -> Iterator[Figure]:
    """With the guess of the cloud's own rig, and with none."""
    pairs = list(permutations(map(datasets.real, PLACES), 2))
    for guessed in (True, False):
        found = 0
        for photographed, scanned in pairs:
            first = [*photographed.glob("pairs/00.[jp][pn]g"), *scanned.glob("pairs/00.pcd*")]
            with tempfile.TemporaryDirectory() as scratch:
                for file in (photographed / "camera.yaml", *first):
                    (Path(scratch) / file.name).symlink_to(file)
                options = ["--initial", scanned / "reference.yaml"] * guessed
                found += bool(run_calib("run", scratch, *options).result["transforms"])
        start = "a guess" if guessed else "no guess"
        what = f"{len(pairs)} photographs with another place's cloud, {start}"
        yield Figure(what, f"{found} gave a transform")


SIMULATED = ()
ONCE = (no_guess, world_views, other_places)
