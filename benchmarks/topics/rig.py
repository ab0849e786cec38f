"""Whole robots: every lidar and camera in the base's frame."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks import datasets
from benchmarks.launching import Suite, need_workspace
from benchmarks.measuring import Figure, claimed_errors_in_sigmas, error_text, read_truth, run_calib
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, error_deg_m, invert
from calib_nodes.recordings.opening import open_rig
from calib_nodes.recordings.recording import Selection

# Only the first of these was used in tuning.
SEEDS = (33, 34, 35)
MAIN = "lidar"
COURIERS = (("hospital", 2711), ("bookstore", 2712), ("warehouse", 2713))


def rover(seed: int) -> Figure:
    folder = datasets.field("rover", seed)
    run = run_calib("rig", folder / "bag")
    errors = rover_errors([run.result, run.refined_result], read_truth(folder))
    return Figure(f"`rover`, seed {seed}", f"{errors}; {run.seconds:.0f} s, {run.peak_mb:.0f} MB")


def rover_errors(results: Sequence[dict[str, Any]], truth: dict[str, Any]) -> str:
    """`results` are calibration.yaml and refined.yaml. Each figure is the worst sensor's."""
    sensors = {f"{name}_optical_frame": each for name, each in truth["cameras"].items()}
    sensors |= truth["cameras"] | truth["lidars"]
    true = {name: np.array(each["T_base_sensor"]) for name, each in sensors.items()}
    rows = {row["source"]: row for row in results[1]["transforms"]}
    found = {name: np.array(row["T_target_source"]) for name, row in rows.items()}

    def against_main(names: Sequence[str]) -> str:
        errors = [
            error_deg_m(invert(found[MAIN]) @ found[name], invert(true[MAIN]) @ true[name])
            for name in names
        ]
        return "{:.3f}°, {:.1f} mm".format(*np.max(errors, axis=0) * [1, 1000])

    clock_ms = 1000 * max(
        abs(row["time_offset_s"] + sensors[n]["lag_s"]) for n, row in rows.items()
    )
    worst = max(
        score
        for result in results
        for row in result["transforms"]
        for score in claimed_errors_in_sigmas(row, true[row["source"]])
    )
    cameras = [name for name in rows if name not in truth["lidars"]]
    return (
        f"{results[0]['verdict']}, refined {results[1]['verdict']}; {len(rows)} rows; "
        f"cameras {against_main(cameras)}; rear lidar {against_main(['lidar_rear'])}; "
        f"base {error_text(found[MAIN], true[MAIN])}; clocks {clock_ms:.1f} ms; {worst:.1f}σ"
    )


def growth() -> Iterator[Figure]:
    bag = datasets.field("rover", SEEDS[0]) / "bag"
    recording = open_rig(bag, Selection())
    topics, lidar = (
        [each.topic for each in recording.camera_topics],
        next(iter(recording.lidar_topics)),
    )
    for count in (1, 2, 3):
        images = [word for topic in topics[:count] for word in ("--image", topic)]
        run = run_calib("rig", bag, "--points", lidar, *images)
        yield Figure(
            f"· one lidar, {count} camera(s)", f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB"
        )


def three_lidars() -> Iterator[Figure]:
    folder = datasets.real("three_lidars")
    runs = [
        run_calib("rig", folder / f"scene_{n}", "--initial", folder / "initial.yaml")
        for n in (1, 2)
    ]
    verdicts = " and ".join(run.result["verdict"] for run in runs)
    for one, other in zip(*(run.result["transforms"] for run in runs), strict=True):
        yield Figure(
            f"`three_lidars`, {one['source']}: its two scenes", f"{verdicts}; {_apart(one, other)}"
        )


def kitti() -> Figure:
    folder = datasets.kitti("calib_velo_to_cam.txt")
    by_run, by_rig = (run_calib(command, folder).refined for command in ("run", "rig"))
    T = invert(by_rig.T())
    worst = max(claimed_errors_in_sigmas(by_run.row(), T))
    return Figure(
        "`kitti_0005`: `rig` against `run`",
        f"{error_text(T, by_run.T())} apart, at most {worst:.2f}σ",
    )


def courier_cost(world: str, seed: int) -> Figure:
    bag = datasets.world(world, "courier", seed) / "bag"
    whole = run_calib("rig", bag, "--imu", "--scan")
    pair = run_calib("run", bag, "--image", "/front/image_raw")
    return Figure(
        f"`courier` in `{world}`, seed {seed}: all five sensors, against one lidar and one camera",
        f"{whole.cpu_seconds:.0f} against {pair.cpu_seconds:.0f} CPU seconds, "
        f"{whole.cpu_seconds / pair.cpu_seconds:.2f}×; {whole.peak_mb:.0f} MB",
    )


def live(seed: int = SEEDS[0], profile: str = "desktop") -> Figure:
    need_workspace()
    from benchmarks.listening import Listener, keep_on_loopback

    keep_on_loopback(70)
    folder = datasets.field("rover", seed)
    with tempfile.TemporaryDirectory() as logs, Listener() as listener:
        with Suite(
            Path(logs), "rig", bag=folder / "bag", out="out", profile=profile, web_port=0
        ) as suite:
            suite.start()
            listener.until(lambda: "has ended" in suite.printed("player"), 300)
            ended, guidance = time.monotonic(), listener.heard["/calib/guidance"]
            listener.until(
                lambda: guidance[-1].data.startswith("Done") or "result is" in guidance[-1].data,
                300,
            )
            final_s, streams = time.monotonic() - ended, listener.statuses["rig"].inputs
            suite.interrupt()
        files = (Path(logs) / "out" / name for name in ("calibration.yaml", "refined.yaml"))
        errors = rover_errors(
            [yaml.safe_load(f.read_text("utf-8")) for f in files], read_truth(folder)
        )
    dropped = max(s.dropped / max(s.received, 1) for s in streams if "camera_info" not in s.name)
    return Figure(
        f"`rig.launch.xml` on `rover`, seed {seed}, two cores",
        f"{errors}; final {final_s:.0f} s after the end; up to {dropped:.0%} of an input dropped",
    )


def _apart(one: dict[str, Any], other: dict[str, Any]) -> str:
    def sigmas(row: dict[str, Any]) -> Array:
        return np.append(
            np.radians(np.array(row["sigma_deg"], float)), np.array(row["sigma_m"], float)
        )

    T, T_other = (np.array(row["T_target_source"]) for row in (one, other))
    worst = np.nanmax(np.abs(difference(T, T_other)) / np.hypot(sigmas(one), sigmas(other)))
    return f"{error_text(T, T_other)} apart, at most {worst:.1f}σ"


SIMULATED = (
    *(partial(rover, seed) for seed in SEEDS),
    growth,
    *(partial(courier_cost, *each) for each in COURIERS),
    live,
)
ONCE = (three_lidars, kitti)
