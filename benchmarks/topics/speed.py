"""Time and memory, each beside a peer in the same run."""

import compileall
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import small_gicp

import calib_nodes
from benchmarks import datasets
from benchmarks.measuring import Figure, Run, error_text, read_truth, run_calib
from benchmarks.rewriting import write_variant
from calib_nodes.features.stops import StopCollector, StopSettings
from calib_nodes.geometry.poses import difference, invert, perturb
from calib_nodes.methods.boxes.scene import Scene
from calib_nodes.methods.boxes.settings import TrihedronSettings
from calib_nodes.methods.boxes.stage import TrihedronStage
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.opening import open_recording
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import Scan, View
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig

TURNS = 3


def ideal_bag() -> Iterator[Figure]:
    folder = datasets.drive()
    T_true = np.array(read_truth(folder)["T_camera_lidar"]["camera"])
    run, run_s, baseline_s = _beside(partial(_baseline, folder / "bag"), folder / "bag")
    yield Figure(
        f"`calib run` on the ideal {_seconds(folder):.0f} s `vlp16` bag, and the plain baseline",
        f"{run_s:.1f} s against {baseline_s:.1f} s: {run_s / baseline_s:.2f}×; "
        f"{run.peak_mb:.0f} MB",
    )
    yield _trihedra(folder, T_true)
    command = [sys.executable, "-m", "calib_nodes", "--help"]
    help_s = min(_timed(partial(subprocess.run, command, capture_output=True)) for _ in range(3))
    yield Figure("`calib --help`", f"{help_s:.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        laps = write_variant(
            open_recording(folder), Path(scratch) / "bag", encoding="as recorded", laps=10
        )
        long = run_calib("run", laps)
    yield Figure(
        "that bag ten times end to end",
        f"{long.seconds / run.seconds:.1f}× the time, "
        f"{long.peak_mb / run.peak_mb:.2f}× the memory; {error_text(long.T(), T_true)}",
    )


def flawed_bag() -> Figure:
    folder = datasets.field("vlp16", 41)
    run, run_s, _ = _beside(lambda: None, folder / "bag")
    return Figure(
        "flawed `vlp16`, tilted boxes",
        f"{run_s:.1f} s, {run_s / _seconds(folder):.2f} of the drive's time; {run.peak_mb:.0f} MB",
    )


def _beside(peer: Callable[[], object], bag: Path) -> tuple[Run, float, float]:
    """A run with its memory; then the median seconds of `calib run` and of its peer.

    They take turns, so that a slow spell of the machine falls on both.
    """
    # As pip does on installing. Under PYTHONDONTWRITEBYTECODE, a clone compiles at every start.
    compileall.compile_dir(Path(calib_nodes.__file__).parent, quiet=2)
    run = run_calib("run", bag)
    turns = [(run_calib("run", bag, with_memory=False).seconds, _timed(peer)) for _ in range(TURNS)]
    run_s, peer_s = np.median(turns, axis=0)
    return run, run_s, peer_s


def _seconds(folder: Path) -> float:
    return Bag(folder / "bag").duration_s


def _timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _baseline(bag: Path) -> None:
    """One thread: flow and an essential matrix for every image, VGICP for every scan, no more."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    before, corners = None, np.zeros((0, 1, 2), np.float32)
    voxels, T, step = small_gicp.GaussianVoxelMap(0.5), np.eye(4), np.eye(4)
    for frame in open_recording(bag).frames():
        if isinstance(frame, Scan):
            cloud = small_gicp.preprocess_points(frame.points, 0.2)[0]
            if voxels.size():
                found = small_gicp.align(voxels, cloud, T @ step).T_target_source
                # The step is made a true rigid motion: its rounding would double with each scan.
                T, step = found, perturb(np.eye(4), difference(invert(T) @ found, np.eye(4)))
            voxels.insert(cloud, T)
            continue
        gray = frame.pixels.gray()
        if before is not None and len(corners) > 8:
            moved, found, _ = cv2.calcOpticalFlowPyrLK(before, gray, corners, None)
            kept = found.ravel() > 0
            cv2.findEssentialMat(corners[kept], moved[kept], frame.intrinsics.K)
            corners = moved[kept]
        if len(corners) < 200:
            corners = cv2.goodFeaturesToTrack(gray, 300, 0.01, 20)
        before = gray
    cv2.setNumThreads(threads)


def _trihedra(folder: Path, T_true: np.ndarray) -> Figure:
    recording = open_recording(folder)
    stops = StopCollector(recording.cameras[0], StopSettings())
    views = list(filter(None, [*map(stops.add, recording.frames()), stops.finish()]))

    def find(view: View) -> int:
        stage = TrihedronStage(recording.cameras[0], TrihedronSettings())
        stage.add_view(view)
        marks = stage.result(Belief(Estimate.around(T_true, 0.1, 0.1))).evidence.marks
        return sum(len(mark.image_lines) for mark in marks)

    def search(view: View) -> None:
        Scene(view, 10.0, 30.0).search_cloud(Estimate.around(T_true, 0.1, 0.1))

    search_ms = [1000 * min(_timed(partial(search, v)) for _ in range(5)) for v in views]
    matched = [find(view) for view in views]
    times_ms = [1000 * min(_timed(partial(find, view)) for _ in range(5)) for view in views]
    return Figure(
        "one stop's cloud and image",
        f"searched in {np.median(search_ms):.0f} ms; {np.median(times_ms):.0f} ms with its edges "
        f"matched and solved; the median of {len(views)} stops, with "
        f"{min(matched)} to {max(matched)} edges each",
    )


def large_sensors() -> Figure:
    rig = make_rig(1, Lidar(128, 2048, 22.5), width=3840)
    recording = simulate(1, rig=rig)
    bag = datasets.CACHE / "128x2048-4k"
    if not (bag / "metadata.yaml").exists():
        bag.parent.mkdir(parents=True, exist_ok=True)
        write_variant(recording, bag, "ouster", "jpeg")
    run, run_s, _ = _beside(lambda: None, bag)
    return Figure(
        f"128 × 2048 beams with 3840 × 2880 images, a {recording.drive.seconds:.0f} s drive",
        f"{run.result['verdict']}, {error_text(run.T(), rig.T_camera_lidar())}; "
        f"{run_s:.0f} s, {run.peak_mb:.0f} MB",
    )


SIMULATED, ONCE = (ideal_bag, flawed_bag), (large_sensors,)
