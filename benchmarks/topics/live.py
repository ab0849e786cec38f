"""The node suite on a bag played in real time. It needs the workspace that `.ci/ros` builds.

`python -m benchmarks.topics.live [PART]...` runs only the named parts, such as `jetson`.
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import datasets
from benchmarks.launching import Suite, commands, need_workspace
from benchmarks.link import Link
from benchmarks.measuring import Cells, Figure, error_cells, read_truth, write_calibration
from benchmarks.rewriting import HeldStill, write_variant
from benchmarks.viewing import Viewer, printed_url
from calib_nodes.geometry.poses import perturb
from calib_nodes.recordings.opening import open_recording
from calib_nodes.recordings.ordering import still_views
from calib_nodes.results.calibration_file import read_calibration

MEMORY_POLL_S, LONGEST_S = 0.2, 900.0
# The cut covers the end of the drive and the whole first stop.
LOSS_SHARE, CUT_AT_S, CUT_S = 0.02, 34.0, 5.0
FIELD_SEED = 41
# The solver's guidance ends a run with one of these.
ENDINGS = ("Done:", ": record again.")
VIEW = "import sys, benchmarks.viewing as v; v.Viewer(sys.argv[1]).run()"


def jetson() -> Iterator[Figure]:
    yield from _replay("`jetson` profile, one core", datasets.drive(), by_node=True)


def others() -> Iterator[Figure]:
    field = datasets.field("vlp16", FIELD_SEED)
    yield from _replay("flawed sensors", field)
    yield from _replay("flawed sensors, page open", field, with_page=True)
    yield from _replay("`desktop` profile, two cores", datasets.drive(), 2, profile="desktop")
    yield from _replay("`target:=none`, no cartons", datasets.drive(cartons=0), target="none")


def boards() -> Iterator[Figure]:
    stereo = datasets.drive("stereo-boards", 1, "stops")
    image = open_recording(stereo).camera_topics[0].topic
    yield from _replay("`target:=board`", stereo, target="board", image=image)
    pairs = datasets.other("checkerboard")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(pairs / "truth.json", folder)
        poses = HeldStill(list(still_views(open_recording(pairs))))
        write_variant(poses, Path(folder) / "bag", encoding="jpeg")
        board = {"target": "checkerboard", "squares": "8x6", "square_size": "0.08"}
        yield from _replay("`target:=checkerboard`, each pose held for 3 s", Path(folder), **board)


def link() -> Iterator[Figure]:
    need_workspace()
    for what, with_page in (("page closed", False), ("page open", True)):
        with Link() as lossy, tempfile.TemporaryDirectory() as logs:
            folder = datasets.field("vlp16", FIELD_SEED)
            yield Figure(what, _split(folder, lossy, Path(logs), with_page))


def monitor() -> Iterator[Figure]:
    folder = datasets.drive(cartons=0)
    truth, recording = read_truth(folder), open_recording(folder)
    keys = {"target": recording.cameras[0], "source": recording.lidars[0]}
    for what, knock_deg in (("the true calibration", 0.0), ("a calibration 1° off", 1.0)):
        T = perturb(_true_pose(folder), np.radians([knock_deg, 0, 0, 0, 0, 0]))
        with _listening() as (listener, logs):
            file = write_calibration(logs, T, **keys, time_offset_s=truth["time_offset_s"])
            with Suite(logs, "check", calibration=file, rviz="false", web_port=0) as suite:
                suite.commands["player"] = commands("replay", bag=folder / "bag")["player"]
                suite.start()
                listener.until(lambda: "Playing" in suite.printed("player"))
                began, before = time.monotonic(), _cpu_s(suite)["monitor"]
                listener.until(lambda: listener.told("off:") or _has_played(suite))
                lasted_s = time.monotonic() - began
                cells = {
                    "alarm after": f"{lasted_s:.1f} s" if listener.told("off:") else "none",
                    "load": f"{(_cpu_s(suite)['monitor'] - before) / lasted_s:.2f}",
                }
                yield Figure(f"`monitor` on {what}", cells)


def _replay(
    what: str,
    folder: Path,
    cores: int = 1,
    by_node: bool = False,
    with_page: bool = False,
    **arguments: str,
) -> Iterator[Figure]:
    """The load is all CPU time until `Done`, over the recording's length. Its last stop ends it."""
    arguments = {"profile": "jetson", "web_port": "0", "bag": str(folder / "bag"), **arguments}
    with _listening() as (listener, logs), ExitStack() as stack:
        suite = stack.enter_context(Suite(logs, "replay", **arguments))
        with _pinned(cores):
            suite.start()
        listener.until(lambda: printed_url(suite.printed("web")))
        if with_page:
            stack.enter_context(Viewer(printed_url(suite.printed("web")) or ""))
        listener.until(lambda: "Playing" in suite.printed("player"))
        began, before, memories = time.monotonic(), _cpu_s(suite), [_memory_mb(suite)]

        def time_of(condition: Any) -> float:
            while not listener.until(lambda: condition(suite), MEMORY_POLL_S):
                memories.append(_memory_mb(suite))
                assert time.monotonic() < began + LONGEST_S, suite.printed("solver")
            return time.monotonic()

        ended, done, after = time_of(_has_played), time_of(_is_final), _cpu_s(suite)
        peak = max(memories, key=lambda memory: sum(memory.values()))
        loads = {node: (after[node] - before[node]) / (ended - began) for node in peak}
        dropped = {node: _dropped_share(listener.statuses[node]) for node in peak}
        yield Figure(
            what,
            {
                **_result_cells(logs, folder),
                "`Done` after": f"{done - ended:.1f} s",
                **_load_cells(sum(loads.values()), sum(peak.values()), max(dropped.values())),
            },
        )
        for node in peak if by_node else ():
            yield Figure(f"`{node}`", _load_cells(loads[node], peak[node], dropped[node]))


def _split(folder: Path, lossy: Link, logs: Path, with_page: bool) -> Cells:
    """The player stands in for the robot's drivers, so neither side follows /clock."""
    sides = {
        side: commands("calibrate", side=side, profile="jetson", web_port=0)
        for side in ("robot", "laptop")
    }
    sides["robot"]["player"] = commands("replay", bag=folder / "bag")["player"]
    on_the_link = ["env", "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET"]
    with Suite(logs, "calibrate") as suite:
        suite.commands = {
            node: [*lossy.inside(side), *on_the_link, *words]
            for side, own in sides.items()
            for node, words in own.items()
        }
        lossy.lose(LOSS_SHARE)
        suite.start()
        deadline = time.monotonic() + LONGEST_S
        while not ("Playing" in suite.printed("player") and printed_url(suite.printed("web"))):
            assert time.monotonic() < deadline, suite.printed("player")
            time.sleep(MEMORY_POLL_S)
        if with_page:
            view = [sys.executable, "-c", VIEW, printed_url(suite.printed("web")) or ""]
            suite.commands["viewer"] = [*lossy.inside("laptop"), *view]
            suite.start("viewer")
        began, ended_s, counts = time.monotonic(), 0, [list(map(lossy.sent_bytes, sides))]
        while not (ended_s and _is_final(suite)):
            assert time.monotonic() < deadline, suite.printed("solver")
            time.sleep(max(began + len(counts) - time.monotonic(), 0))
            counts.append(list(map(lossy.sent_bytes, sides)))
            now_s = len(counts) - 1
            ended_s = ended_s or now_s * _has_played(suite)
            if now_s in (CUT_AT_S, CUT_AT_S + CUT_S):
                lossy.lose(1.0 if now_s == CUT_AT_S else LOSS_SHARE)
    cells = {**_result_cells(logs, folder), "`Done` after": f"{now_s - ended_s} s"}
    for side, rates in zip(sides, np.diff(counts, axis=0).T / 1000, strict=True):
        cells[f"from the {side}, mean"] = f"{rates.mean():.0f} kB/s"
        cells[f"from the {side}, peak"] = f"{rates.max():.0f} kB/s"
    return cells


@contextmanager
def _listening() -> Iterator[tuple[Any, Path]]:
    """A listener on loopback, and a folder for the nodes' logs and results."""
    need_workspace()
    from benchmarks.listening import Listener, keep_on_loopback

    keep_on_loopback(71)
    with tempfile.TemporaryDirectory() as logs, Listener() as listener:
        yield listener, Path(logs)


@contextmanager
def _pinned(count: int) -> Iterator[None]:
    """Processes that start within it stay on this many cores."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _has_played(suite: Suite) -> bool:
    return "has ended" in suite.printed("player")


def _is_final(suite: Suite) -> bool:
    last = suite.printed("solver").rpartition("[INFO]")[2]
    return any(ending in last for ending in ENDINGS)


def _result_cells(logs: Path, folder: Path) -> Cells:
    """Of the saved file. Flawed sensors' truth is the physical mounting, as in refined.yaml."""
    files = [logs / "calibration" / name for name in ("refined.yaml", "calibration.yaml")]
    if not files[1].exists():
        return {"verdict": "failed", **error_cells(None, np.eye(4))}
    is_flawed = folder.name.startswith("field") and files[0].exists()
    T = read_calibration(files[0] if is_flawed else files[1]).transforms[0].T_target_source
    return {"verdict": read_calibration(files[1]).verdict, **error_cells(T, _true_pose(folder))}


def _true_pose(folder: Path) -> Any:
    return np.array(next(iter(read_truth(folder)["T_camera_lidar"].values())))


def _load_cells(load: float, memory_mb: float, dropped: float) -> Cells:
    return {"load": f"{load:.2f}", "memory": f"{memory_mb:.0f} MB", "dropped": f"{dropped:.0%}"}


def _dropped_share(status: Any) -> float:
    frames = [each for each in status.inputs if each.name in ("points", "image")]
    return max((each.dropped / max(each.received, 1) for each in frames), default=0.0)


def _memory_mb(suite: Suite) -> dict[str, float]:
    return {
        node: process.memory_full_info().pss / 1e6
        for node, process in suite.processes.items()
        if node != "player"
    }


def _cpu_s(suite: Suite) -> dict[str, float]:
    return {node: sum(process.cpu_times()[:2]) for node, process in suite.processes.items()}


SIMULATED, ONCE = (jetson, others, boards, link, monitor), ()

if __name__ == "__main__":
    from benchmarks.__main__ import print_tables

    names = sys.argv[1:]
    print_tables("live", [part for part in SIMULATED if part.__name__ in names or not names])
