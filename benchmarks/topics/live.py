"""The node suite on a bag played in real time. It needs the workspace that `.ci/ros` builds.

`python -m benchmarks.topics.live [FOLDER]...` measures only the runs with the page open.
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import datasets
from benchmarks.launching import Suite, commands, need_workspace
from benchmarks.measuring import Figure, error_text, read_truth, write_calibration
from benchmarks.rewriting import HeldStill, write_variant
from benchmarks.viewing import Viewer, printed_url
from calib_nodes.geometry.poses import perturb
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration

SETTLING_S, FIELD_SETTLING_S, PHASE_S, LONGEST_S = 12.0, 30.0, 20.0, 900.0
PAGE_NODES = ("web", "overlay")


def suite() -> Iterator[Figure]:
    need_workspace()
    boxes, bare = datasets.drive(), datasets.drive(cartons=0)
    yield from _replay("desktop profile, two cores", boxes, nodes=True, profile="desktop")
    with _one_core():
        yield from _replay("jetson profile, one core", boxes, nodes=True, profile="jetson")
        yield from _boards()
    yield from _replay("`target:=none`, no cartons", bare, target="none")
    yield from _monitor(bare)
    yield from with_the_page(())


def with_the_page(folders: Sequence[Path]) -> Iterator[Figure]:
    folders = folders or (datasets.field(), datasets.field("vlp16", 2, "floor", "teleop"))
    with _one_core():
        for folder in folders:
            yield from _watched(folder)
        yield from _page_cost(folders[0])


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
        image=open_recording(datasets.drive("stereo-boards", 1, "stops")).camera_topics[0].topic,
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
            memories = [_memory_mb(suite)]
            while not listener.until(lambda: "has ended" in suite.printed("player"), 1.0):
                memories.append(_memory_mb(suite))
                assert time.monotonic() < began + LONGEST_S, suite.printed("player")
            ended, after = time.monotonic(), _cpu_s(suite)
            final_s = _settled(listener, ended, SETTLING_S)
            error = error_text(listener.calibrated_in_tf(), T_true)
            yield Figure(
                what,
                f"{listener.verdict}, {error}; final {final_s:.1f} s after the end",
            )
            if not nodes:
                return
            memories.append(_memory_mb(suite))
            peak = max(memories, key=lambda memory: sum(memory.values()))
            shares = {node: (after[node] - before[node]) / (ended - began) for node in peak}
            yield Figure(
                "· all nodes but the player",
                f"{sum(shares.values()):.0%} of a core, {sum(peak.values()):.0f} MB",
            )
            for node, share in shares.items():
                streams = [
                    s for s in listener.statuses[node].inputs if s.name in ("points", "image")
                ]
                frames = "".join(f", {s.dropped} of {s.received} {s.name} dropped" for s in streams)
                yield Figure(f"· `{node}`", f"{share:.0%} of a core, {peak[node]:.0f} MB{frames}")


def _memory_mb(suite: Suite) -> dict[str, float]:
    return {
        node: process.memory_full_info().pss / 1e6
        for node, process in suite.processes.items()
        if node != "player"
    }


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
                Path(logs), T, **_frames(folder), time_offset_s=truth["time_offset_s"]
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


def _watched(folder: Path) -> Iterator[Figure]:
    """The last stop ends with the recording."""
    from benchmarks.listening import Listener, keep_on_loopback

    keep_on_loopback(73)
    T_true = np.array(read_truth(folder)["T_camera_lidar"]["camera"])
    arguments = {"bag": folder / "bag", "profile": "jetson", "web_port": 0}
    with tempfile.TemporaryDirectory() as logs, Listener() as listener:
        with Suite(Path(logs), "replay", out="out", **arguments) as suite:
            suite.start()
            listener.until(lambda: printed_url(suite.printed("web")))
            with Viewer(printed_url(suite.printed("web")) or "") as viewer:
                listener.until(lambda: "Playing" in suite.printed("player"))
                began, before = time.monotonic(), _cpu_s(suite)
                listener.until(lambda: "has ended" in suite.printed("player"), LONGEST_S)
                ended, after, sent = time.monotonic(), _cpu_s(suite), viewer.bytes
                final_s = _settled(listener, ended, FIELD_SETTLING_S)
            done = listener.heard["/calib/guidance"][-1].data.startswith("Done")
            streams = [s for status in listener.statuses.values() for s in status.inputs]
            dropped = max(
                s.dropped / max(s.received, 1) for s in streams if s.name != "camera_info"
            )
            suite.interrupt()
        file = Path(logs) / "out/refined.yaml"
        refined = read_calibration(file).transforms[0].T_target_source if file.exists() else None
        yield Figure(
            f"`{folder.name}`, jetson profile, one core, page open",
            f"{listener.verdict}{', Done' * done}; refined {error_text(refined, T_true)}; "
            f"final {final_s:.1f} s after the last stop",
        )
    shares = {node: (after[node] - before[node]) / (ended - began) for node in after}
    yield Figure(
        "· its load",
        f"{sum(shares.values()):.0%} of a core, of which `web` {shares['web']:.1%} and `overlay` "
        f"{shares['overlay']:.1%}; {sent / (ended - began) / 1000:.0f} kB/s; "
        f"at worst {dropped:.0%} of an input dropped",
    )


def _page_cost(folder: Path) -> Iterator[Figure]:
    """The two nodes that serve the page, with nothing else running."""
    from sensor_msgs.msg import CameraInfo

    from benchmarks.listening import Listener, keep_on_loopback

    keep_on_loopback(74)
    T_true = np.array(read_truth(folder)["T_camera_lidar"]["camera"])
    with tempfile.TemporaryDirectory() as logs, Listener() as listener:
        file = write_calibration(Path(logs), T_true, **_frames(folder))
        # The player waits for someone to listen.
        listener.hear(CameraInfo, "/camera/camera_info", 1)
        with Suite(Path(logs), "check", calibration=file, profile="jetson", web_port=0) as suite:
            suite.commands["player"] = commands("replay", bag=folder / "bag", loop="true")["player"]
            suite.start("publisher", "player", *PAGE_NODES)

            def load() -> str:
                # Longer than `web` takes to notice a change.
                listener.until(lambda: False, 6.0)
                before = _cpu_s(suite)
                listener.until(lambda: False, PHASE_S)
                after = _cpu_s(suite)
                return ", ".join(
                    f"`{n}` {(after[n] - before[n]) / PHASE_S:.1%}" for n in PAGE_NODES
                )

            listener.until(lambda: "Playing" in suite.printed("player"))
            yield Figure("share of a core, page never opened", load())
            with Viewer(printed_url(suite.printed("web")) or "") as viewer:
                began, shares = time.monotonic(), load()
                lasted_s = time.monotonic() - began
            rates = f"{viewer.bytes / lasted_s / 1000:.0f} kB/s, {viewer.pictures / lasted_s:.1f}"
            yield Figure("· page open", f"{shares}; {rates} pictures a second")
            yield Figure("· page closed again", load())


def _frames(folder: Path) -> dict[str, str]:
    recording = open_recording(folder)
    return {"target": recording.cameras[0], "source": recording.lidars[0]}


def _settled(listener: Any, ended: float, wait_s: float) -> float:
    """How long after `ended` the last result came."""
    results, last_change = listener.heard["/calib/result"], ended
    while time.monotonic() < ended + wait_s:
        count = len(results)
        if listener.until(lambda seen=count: len(results) > seen, 1.0):
            last_change = time.monotonic()
    return last_change - ended


def _cpu_s(suite: Suite) -> dict[str, float]:
    return {node: sum(process.cpu_times()[:2]) for node, process in suite.processes.items()}


SIMULATED, ONCE = (suite,), ()

if __name__ == "__main__":
    for figure in with_the_page([Path(word).resolve() for word in sys.argv[1:]]):
        print(f"| {figure.what} | {figure.cells} |", flush=True)
