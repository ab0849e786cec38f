"""Runs `calib` as a user would, and compares its result file with a known answer."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import yaml

from calib_nodes.arrays import Array
from calib_nodes.cli.main import UNUSABLE_INPUT
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import difference, error_deg_m
from calib_nodes.results.calibration_file import read_calibration

MEMORY_POLL_S = 0.1
# The column for the axes that a result does not claim.
OPEN = "undetermined"


@dataclass(frozen=True)
class Figure:
    """One row of a table. `cells` maps each column's name to one figure, with its unit."""

    what: str
    cells: Mapping[str, object]


Cells = dict[str, object]
Part = Callable[[], Figure | Iterable[Figure]]


@dataclass(frozen=True)
class Run:
    exit_code: int
    seconds: float
    peak_mb: float
    # calibration.yaml as plain data; empty if none was written.
    result: dict[str, Any]
    printed: str
    refined_result: dict[str, Any]
    # Of all its processes.
    cpu_seconds: float

    @property
    def refined(self) -> "Run":
        """The same run, as refined.yaml gives it."""
        return replace(self, result=self.refined_result)

    @property
    def verdict(self) -> str:
        return self.result.get("verdict", "no result")

    def row(self, index: int = 0) -> dict[str, Any]:
        return self.result["transforms"][index]

    def T(self, index: int = 0) -> Array:
        return np.array(self.row(index)["T_target_source"])


def run_calib(*words: object, with_memory: bool = True, source: Path | None = None) -> Run:
    """Peak memory is the proportional set size, summed over all of the run's processes.

    Reading that takes a share of a core, so a run that is timed against a peer goes without.
    `source` is a folder with another release's `calib_nodes`, to run in place of this one.
    """
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as printed:
        out = Path(scratch) / "out"
        command = [sys.executable, "-m", "calib_nodes", *map(str, words), "--out", str(out)]
        began, peak_mb, cpu_before_s = time.perf_counter(), 0.0, _children_cpu_s()
        process = psutil.Popen(command, stdout=printed, stderr=subprocess.STDOUT, cwd=source)
        while with_memory and process.poll() is None:
            peak_mb = max(peak_mb, _memory_mb(process))
            time.sleep(MEMORY_POLL_S)
        process.wait()
        seconds, cpu_s = time.perf_counter() - began, _children_cpu_s() - cpu_before_s
        result, refined = (
            yaml.safe_load(file.read_text("utf-8")) if file.exists() else {}
            for file in (out / "calibration.yaml", out / "refined.yaml")
        )
        printed.seek(0)
        if process.returncode == UNUSABLE_INPUT:
            raise InputError(printed.read().splitlines()[-1].removeprefix("calib: "))
        return Run(process.returncode, seconds, peak_mb, result, printed.read(), refined, cpu_s)


def read_truth(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "truth.json").read_text())


def read_reference(folder: Path, name: str = "reference") -> Array:
    return read_calibration(folder / f"{name}.yaml").transforms[0].T_target_source


def error_cells(T: Array | None, T_true: Array) -> Cells:
    if T is None:
        return {"angle": "no transform", "offset": ""}
    degrees, metres = error_deg_m(T, np.asarray(T_true))
    return {"angle": f"{degrees:.3f}°", "offset": f"{1000 * metres:.1f} mm"}


def claim_cells(run: Run, T_true: Array, index: int = 0) -> Cells:
    """The verdict, the error, the largest error of a claimed axis in σ, and the other axes."""
    if not run.result.get("transforms"):
        return {"verdict": run.verdict, **error_cells(None, T_true), "worst axis": "", OPEN: ""}
    return {
        "verdict": run.verdict,
        **error_cells(run.T(index), T_true),
        "worst axis": worst_cell(claimed_errors_in_sigmas(run.row(index), T_true)),
        OPEN: " ".join(run.row(index)["undetermined"]),
    }


def apart_cells(row: Mapping[str, Any], other: Mapping[str, Any]) -> Cells:
    """Two results for one rig. The worst axis is among those that both claim."""
    T, T_other = (np.array(each["T_target_source"]) for each in (row, other))
    scores = np.abs(difference(T, T_other)) / np.hypot(sigmas_of(row), sigmas_of(other))
    return {**error_cells(T, T_other), "worst axis": worst_cell(scores[np.isfinite(scores)])}


def worst_cell(errors_in_sigmas: Iterable[float]) -> str:
    worst = max(errors_in_sigmas, default=None)
    return "none claimed" if worst is None else f"{worst:.1f}σ"


def quantity(value: float, form: str) -> str:
    """An empty cell for NaN, which stands for a figure that the result does not give."""
    return "" if np.isnan(value) else form.format(value)


def write_calibration(folder: Path, T: Array, **keys: object) -> Path:
    path = folder / "given.yaml"
    path.write_text(yaml.safe_dump({"transforms": [{"T_target_source": T.tolist(), **keys}]}))
    return path


def sigmas_of(row: Mapping[str, Any]) -> Array:
    """In radians and metres, and NaN for an axis that the row does not claim."""
    return np.append(np.radians(np.array(row["sigma_deg"], float)), np.array(row["sigma_m"], float))


def claimed_errors_in_sigmas(row: Mapping[str, Any], T_true: Array) -> list[float]:
    """The true error over the stated σ, for each axis that a result row claims."""
    error = difference(np.array(row["T_target_source"]), np.asarray(T_true))
    scores = np.abs(error) / sigmas_of(row)
    return list(scores[~np.isnan(scores)])


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _memory_mb(process: psutil.Process) -> float:
    try:
        family = [process, *process.children(recursive=True)]
        return sum(member.memory_full_info().pss for member in family) / 1e6
    except psutil.Error:
        return 0.0
