"""Quick drives on our own simulator, which count false alarms and false claims."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import Figure, worst_cell
from benchmarks.simulated import faults
from benchmarks.simulated.faults import Drawn
from calib_nodes.geometry.poses import difference
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.simulation.flaws import Flaws
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.room import furnished_room
from calib_nodes.solver.faults import CORRECTED, VETOES

SEEDS, FAULTS_A_DRIVE = range(6000, 6020), 2
# Clean drives through striped rooms, on which σ has been too small.
HARD_SEEDS = (5030, 5042)
ALARMS = {kind.code for kind in (*VETOES, *CORRECTED)}
STYLES, DRIVE_S, IMAGE_WIDTH = ("posters", "bare", "striped", "shelves"), 20.0, 480
FALSE_CLAIM_SIGMAS = 4.0
# Each takes the drive, a moment in it, a signed size near 1, and a direction.
FAULTS: dict[str, Callable[[Drawn, float, float, np.ndarray], Drawn]] = {
    "camera knocked": lambda d, at, size, axis: faults.camera_knocked(d, at, 0.5 * size * axis),
    "lidar knocked": lambda d, at, size, axis: faults.lidar_knocked(d, at, 0.5 * size * axis),
    "refocused": lambda d, at, size, _: faults.refocused(d, at, 0.015 * abs(size)),
    "focus hunts": lambda d, at, size, _: faults.focus_hunting(d, 0.005 * size, 3 + at / 4),
    "stabilised": lambda d, _, size, __: faults.stabilised(d, 1.5 * abs(size)),
    "clock steps": lambda d, at, size, _: faults.clock_stepped(d, at, 0.05 * size),
    "clock drifts": lambda d, _, size, __: faults.clock_drifting(d, 500 * size),
    "body in view": lambda d, _, size, __: faults.body_in_view(d, 0.18 * abs(size)),
    "deskewed": lambda d, *_: faults.deskewed(d),
    "all at once": lambda d, *_: faults.all_at_once(d),
    "ranges scaled": lambda d, _, size, __: faults.ranges_scaled(d, 0.01 * size),
}


class Trial(NamedTuple):
    fault: str
    verdict: str
    # Of the claimed axes, and of the clock if it is claimed.
    axes_sigmas: Sequence[float]
    clock_sigmas: float
    alarms: Sequence[str]


def quick_drive(seed: int) -> tuple[Drawn, Job]:
    """One in three ends with stops before boxes, and one in five is carried by hand."""
    has_stops = seed % 3 == 0
    rig = make_rig(seed, width=IMAGE_WIDTH, flaws=Flaws.drawn(seed))
    room = furnished_room(seed, standing=True, style=STYLES[seed % len(STYLES)])
    kind = "random_stops" if has_stops else "random"
    simulation = simulate(
        seed, kind, rig, room, seconds=DRIVE_S, handheld=seed % 5 == 0, vibration_deg=0.1
    )
    return Drawn.of(simulation), Job("auto" if has_stops else "none")


def with_random_fault(drive: Drawn, seed: int, number: int) -> tuple[str, Drawn]:
    """Of half to twice the usual size, at any moment but the first and the last tenth."""
    rng = np.random.default_rng([seed, number])
    name, axis = str(rng.choice(list(FAULTS))), rng.normal(size=3)
    at_s = rng.uniform(0.1, 0.9) * drive.simulation.drive.seconds
    size = rng.choice([-1, 1]) * 2 ** rng.uniform(-1, 1)
    return name, FAULTS[name](drive, at_s, size, axis / np.linalg.norm(axis))


def trial(fault: str, drive: Drawn, job: Job) -> Trial:
    calibration = calibrate(drive, job).calibration
    found = calibration.refined or calibration
    alarms = [each.code for each in found.diagnostics if each.code in ALARMS]
    if not found.transforms:
        return Trial(fault, found.verdict, (), 0.0, alarms)
    (row,) = found.transforms
    error = np.abs(difference(row.T_target_source, drive.T_camera_lidar))
    pairs = zip([*np.degrees(error[:3]), *error[3:]], [*row.sigma_deg, *row.sigma_m], strict=True)
    clock = abs((row.time_offset_s or 0.0) - drive.time_offset_s) / (row.sigma_time_s or np.inf)
    return Trial(fault, found.verdict, [e / s for e, s in pairs if s], clock, alarms)


def trials(seed: int) -> Iterator[Trial]:
    drive, job = quick_drive(seed)
    yield trial("none", drive, job)
    for number in range(FAULTS_A_DRIVE):
        yield trial(*with_random_fault(drive, seed, number), job)


def summary(what: str, runs: Sequence[Trial]) -> Figure:
    worst = [max(*run.axes_sigmas, run.clock_sigmas) for run in runs if run.verdict == "good"]
    return Figure(
        what,
        {
            "runs": len(runs),
            "with an alarm": sum(bool(run.alarms) for run in runs),
            "`good`": len(worst),
            "`good`, but past 4σ": sum(each > FALSE_CLAIM_SIGMAS for each in worst),
            "worst `good`": worst_cell(worst),
        },
    )


def quick_runs() -> Iterator[Figure]:
    runs = [run for seed in SEEDS for run in trials(seed)]
    yield summary("clean", [run for run in runs if run.fault == "none"])
    for fault in FAULTS:
        if own := [run for run in runs if run.fault == fault]:
            yield summary(fault, own)


def hard_cases() -> Iterator[Figure]:
    for seed in HARD_SEEDS:
        yield summary(f"clean, seed {seed}", [trial("none", *quick_drive(seed))])


SIMULATED = ()
ONCE = (quick_runs, hard_cases)
