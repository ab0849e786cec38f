"""Time and memory, each beside a peer in the same run."""

import compileall
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

import cv2
import numpy as np
import small_gicp

import calib_nodes
from benchmarks import datasets
from benchmarks.measuring import Figure, Run, error_cells, read_truth, run_calib
from benchmarks.rewriting import write_variant
from calib_nodes.geometry.poses import difference, invert, perturb
from calib_nodes.recordings.opening import open_recording
from calib_nodes.sensors.frames import Scan
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig

TURNS = 2
PREVIOUS_RELEASE, PREVIOUS_COMMIT = "0.2.0", "be8d33f"


def against_previous(what: str, command: str, recording: Callable[[], Path]) -> Figure:
    """The two releases take turns, so that a slow spell of the machine falls on both."""
    bag, sources = recording().resolve() / "bag", (_previous_release(), None)
    _compile(Path(calib_nodes.__file__).parent)
    turns = [[run_calib(command, bag, source=each) for each in sources] for _ in range(TURNS)]
    before_s, now_s = np.mean([[run.cpu_seconds for run in turn] for turn in turns], axis=0)
    before_mb, now_mb = np.max([[run.peak_mb for run in turn] for turn in turns], axis=0)
    cells = {
        "CPU": f"{now_s:.1f} s",
        f"CPU of {PREVIOUS_RELEASE}": f"{before_s:.1f} s",
        "ratio": f"{now_s / before_s:.2f}×",
        "memory": f"{now_mb:.0f} MB",
        f"memory of {PREVIOUS_RELEASE}": f"{before_mb:.0f} MB",
    }
    return Figure(f"`calib {command}`, {what}", cells)


def _previous_release() -> Path:
    """Its source, from this clone's own history."""
    folder = datasets.CACHE / f"release-{PREVIOUS_COMMIT}"
    if not (folder / "calib_nodes/__main__.py").exists():
        command = ["git", "archive", "--format=zip", PREVIOUS_COMMIT, "calib_nodes"]
        archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
        if archive.returncode:
            raise datasets.MissingError(f"{PREVIOUS_COMMIT} is not in this clone: `git fetch` it")
        ZipFile(BytesIO(archive.stdout)).extractall(folder)
    _compile(folder)
    return folder


def _compile(folder: Path) -> None:
    """As pip does on installing. Under PYTHONDONTWRITEBYTECODE, a clone compiles at each start."""
    compileall.compile_dir(folder, quiet=2)


def against_baseline() -> Iterator[Figure]:
    bag = datasets.drive() / "bag"
    for words in ((), ("--until", "motion")):
        run_s = run_calib("run", bag, *words, with_memory=False).seconds
        baseline_s = _timed(partial(_baseline, bag))
        cells = {
            "wall time": f"{run_s:.1f} s",
            "the baseline's": f"{baseline_s:.1f} s",
            "ratio": f"{run_s / baseline_s:.2f}×",
        }
        yield Figure(f"`{' '.join(['calib run', *words])}`, the ideal bag", cells)


def ten_times() -> Iterator[Figure]:
    folder = datasets.drive()
    T_true = np.array(read_truth(folder)["T_camera_lidar"]["camera"])
    yield _cost("the ideal bag", run_calib("run", folder / "bag"), T_true)
    with tempfile.TemporaryDirectory() as scratch:
        laps = write_variant(
            open_recording(folder), Path(scratch) / "bag", encoding="as recorded", laps=10
        )
        yield _cost("that bag ten times, end to end", run_calib("run", laps), T_true)


def _cost(what: str, run: Run, T_true: np.ndarray) -> Figure:
    cells = {"CPU": f"{run.cpu_seconds:.0f} s", "memory": f"{run.peak_mb:.0f} MB"}
    return Figure(what, cells | {"verdict": run.verdict} | error_cells(run.T(), T_true))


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


def large_sensors() -> Figure:
    rig = make_rig(1, Lidar(128, 2048, 22.5), width=3840)
    recording = simulate(1, rig=rig)
    bag = datasets.CACHE / "128x2048-4k"
    if not (bag / "metadata.yaml").exists():
        bag.parent.mkdir(parents=True, exist_ok=True)
        write_variant(recording, bag, "ouster", "jpeg")
    what = f"128 × 2048 beams and 3840 × 2880 images, {recording.drive.seconds:.0f} s"
    return _cost(what, run_calib("run", bag), rig.T_camera_lidar())


SIMULATED = (
    partial(against_previous, "the ideal `vlp16` bag", "run", datasets.drive),
    partial(against_previous, "the rover", "rig", partial(datasets.field, "rover", 33)),
    against_baseline,
    ten_times,
)
ONCE = (
    partial(
        against_previous, "the warehouse", "run", partial(datasets.world, "warehouse", "vlp16", 931)
    ),
    large_sensors,
)
