"""The node suite on a bag played in real time. It needs the workspace that `.ci/ros` builds."""

import importlib.util
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.launching import Suite, commands
from benchmarks.measuring import Figure, error_text, read_truth, write_calibration
from benchmarks.rewriting import HeldStill, write_variant
from calib_nodes.geometry.poses import perturb
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views

CAMERA, LIDAR = "camera_optical_frame", "lidar"
SETTLING_S = 12.0


def measure() -> Iterator[Figure]:
    if importlib.util.find_spec("lidar_camera_calib") is None:
        yield Figure("live figures", "not measured: source a workspace with the package built")
        return
    boxes, bare = datasets.drive(), datasets.drive(cartons=0)
    yield from _replay("desktop profile, two cores", boxes, nodes=True, profile="desktop")
    with _one_core():
        yield from _replay("jetson profile, one core", boxes, nodes=True, profile="jetson")
        yield from _boards()
    yield from _replay("`target:=none`, no cartons", bare, target="none")
    yield from _monitor(bare)


@contextmanager
def _one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _boards() -> Iterator[Figure]:
    yield from _replay(
        "`target:=board` on `stereo-boards`' left camera, one core",
        datasets.drive("stereo-boards", 1, "stops"),
        profile="jetson",
        target="board",
        image="/left/image_raw/compressed",
    )
    pairs = datasets.other("checkerboard")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(pairs / "truth.json", folder)
        poses = HeldStill(list(still_views(open_recording(pairs))))
        write_variant(poses, Path(folder) / "bag", encoding="jpeg")
        yield from _replay(
            "`target:=checkerboard`, each pose held for 3 s, one core",
            Path(folder),
            profile="jetson",
            target="checkerboard",
            squares="8x6",
            square_size="0.08",
        )


def _replay(what: str, folder: Path, nodes: bool = False, **arguments: str) -> Iterator[Figure]:
    from benchmarks.listening import Listener, keep_on_loopback

    keep_on_loopback(71)
    T_true = np.array(next(iter(read_truth(folder)["T_camera_lidar"].values())))
    with tempfile.TemporaryDirectory() as logs, Listener() as listener:  # noqa: SIM117
        with Suite(Path(logs), "replay", bag=folder / "bag", **arguments) as suite:
            suite.start()
            listener.until(lambda: "Playing" in suite.printed("player"))
            began, before = time.monotonic(), _cpu_s(suite)
            listener.until(lambda: "has ended" in suite.printed("player"))
            ended, after = time.monotonic(), _cpu_s(suite)
            last_change, count = ended, len(listener.heard["/calib/result"])
            while time.monotonic() < ended + SETTLING_S:
                if listener.until(
                    lambda seen=count: len(listener.heard["/calib/result"]) > seen, 1.0
                ):
                    last_change, count = time.monotonic(), len(listener.heard["/calib/result"])
            error = error_text(listener.calibrated_in_tf(), T_true)
            yield Figure(
                what,
                f"{listener.verdict}, {error}; final {last_change - ended:.1f} s after the end",
            )
            for node, process in suite.processes.items() if nodes else ():
                streams = [
                    s for s in listener.statuses[node].inputs if s.name in ("points", "image")
                ]
                frames = "".join(f", {s.dropped} of {s.received} {s.name} dropped" for s in streams)
                share = (after[node] - before[node]) / (ended - began)
                memory_mb = process.memory_full_info().pss / 1e6
                yield Figure(f"· `{node}`", f"{share:.0%} of a core, {memory_mb:.0f} MB{frames}")


def _monitor(folder: Path) -> Iterator[Figure]:
    from benchmarks.listening import Listener, keep_on_loopback

    keep_on_loopback(72)
    truth = read_truth(folder)
    for what, knock_deg in (("the truth", 0.0), ("a calibration 1° off", 1.0)):
        T = perturb(
            np.array(truth["T_camera_lidar"]["camera"]), np.radians([knock_deg, 0, 0, 0, 0, 0])
        )
        with tempfile.TemporaryDirectory() as logs, Listener() as listener:
            file = write_calibration(
                Path(logs), T, target=CAMERA, source=LIDAR, time_offset_s=truth["time_offset_s"]
            )
            with Suite(Path(logs), "check", calibration=file, rviz="false") as suite:
                suite.commands["player"] = commands("replay", bag=folder / "bag")["player"]
                suite.start()
                listener.until(lambda: "Playing" in suite.printed("player"))
                began, before = time.monotonic(), _cpu_s(suite)["monitor"]
                listener.until(
                    lambda: listener.told("off:") or "has ended" in suite.printed("player")
                )
                lasted_s = time.monotonic() - began
                share = (_cpu_s(suite)["monitor"] - before) / lasted_s
                answer = "flagged after" if listener.told("off:") else "no alarm in"
                yield Figure(
                    f"`monitor` node on {what}", f"{answer} {lasted_s:.1f} s, {share:.0%} of a core"
                )


def _cpu_s(suite: Suite) -> dict[str, float]:
    return {node: sum(process.cpu_times()[:2]) for node, process in suite.processes.items()}
