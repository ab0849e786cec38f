"""What the rotor and the INS share: sample the returns, adjust, and give each lidar's results."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.problem import Problem
from calib_nodes.methods.mounts.adjustment import Adjustment, adjust
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.methods.mounts.sampling import Sample, sample_returns, scans_on_path
from calib_nodes.methods.mounts.settings import MountSettings
from calib_nodes.methods.mounts.state import MountState
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.model.returns import Returns
from calib_nodes.recordings.recording import Recording
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE

FEW_SURFACES = Diagnostic(
    "mount_few_surfaces",
    "The scene has too few flat surfaces, or the first guess is too far off to show them: "
    "record among walls, and check --initial.",
)
UNSETTLED = Diagnostic(
    "mount_unsettled",
    "The adjustment did not settle: check --initial and the clocks, and record among walls.",
)
MAX_LAST_STEP_SIGMAS = 3.0


@dataclass(frozen=True)
class Mounting:
    """One kind of platform."""

    stage: str
    # What messages call its path.
    path_name: str
    # The axes, out of rx ry rz tx ty tz, in which that path may drift.
    drifting_axes: tuple[int, ...]
    poles: bool
    advice: Diagnostic


@dataclass(frozen=True, eq=False)
class Mounted:
    results: Mapping[str, StageResult]
    start: MountState
    sample: Sample
    # None where the adjustment failed.
    adjusted: Adjustment | None = None


def calibrate_mounts(
    recording: Recording,
    platform: Platform,
    priors: Mapping[str, Estimate],
    mounting: Mounting,
    settings: MountSettings,
) -> Mounted:
    offsets_s = {lidar: prior.time_offset_s for lidar, prior in priors.items()}
    sample = sample_returns(recording, platform, offsets_s, settings, mounting.path_name)
    start = MountState.nominal(platform, priors, sample.returns, mounting.drifting_axes)
    adjusted = adjust(start, sample.returns, settings, mounting.poles)
    if adjusted is None or adjusted.step_sigmas > MAX_LAST_STEP_SIGMAS:
        failed = StageResult(mounting.stage, advice=(UNSETTLED if adjusted else FEW_SURFACES,))
        return Mounted(dict.fromkeys(recording.lidars, failed), start, sample)
    results, state = {}, adjusted.state
    solution = Problem([adjusted.factor], state.priors).solve(adjusted.factor.about)
    for lidar in recording.lidars:
        names = {key.of(lidar): key for key in (POSE, CLOCK)}
        factor = solution.marginalize([adjusted.factor], names).renamed(names)
        results[lidar] = StageResult(mounting.stage, (factor,), (mounting.advice,), sample.warnings)
    return Mounted(results, start, sample, adjusted)


def placed_scans(
    recording: Recording, state: MountState, share: float, min_range_m: float
) -> Iterator[tuple[Array, Array]]:
    """A random `share` of each scan's points in the platform's world, with their intensities."""
    offsets_s = {lidar: float(state.values[CLOCK.of(lidar)][0]) for lidar in recording.lidars}
    random, platform = np.random.default_rng(0), state.path.platform
    for scan, covered in scans_on_path(recording, platform, offsets_s):
        kept = np.flatnonzero(
            (np.linalg.norm(scan.points, axis=1) > min_range_m)
            & (random.random(len(scan.points)) < share)
        )
        if covered and len(kept):
            # `Returns` sorts by time, so sort first to keep the intensities aligned.
            order = slice(None) if scan.time_s is None else np.argsort(scan.time_s[kept])
            scan = scan.select(kept[order])
            points = state.placed([Returns.of([scan])])[0]
            yield (
                points + platform.origin_m,
                np.zeros(len(points)) if scan.intensity is None else scan.intensity,
            )
