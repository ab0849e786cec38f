"""What the rotor and the INS share: sample the returns, adjust, and give each lidar's results."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.methods.mounts.adjustment import Adjustment, adjust
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.methods.mounts.returns import Returns, Sample, sample_returns, scans_on_path
from calib_nodes.methods.mounts.rig import Rig
from calib_nodes.methods.mounts.settings import MountSettings
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.recordings.recording import Recording
from calib_nodes.rig.estimate import STATE_SIZE, Estimate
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
PINNED_SIGMA = 1e-4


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
    start: Rig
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
    sample = replace(sample, returns=sample.returns.thinned(settings.sample_points))
    returns = sample.returns
    starts = tuple(priors[lidar] for lidar in recording.lidars)
    start = Rig.nominal(platform, starts, returns, mounting.drifting_axes)
    adjusted = adjust(start, returns, starts, settings, mounting.poles)
    if adjusted is None or adjusted.step_sigmas > MAX_LAST_STEP_SIGMAS:
        failed = StageResult(mounting.stage, advice=(UNSETTLED if adjusted else FEW_SURFACES,))
        return Mounted(dict.fromkeys(recording.lidars, failed), start, sample)
    results = {}
    for number, (lidar, prior) in enumerate(zip(recording.lidars, starts, strict=True)):
        own = slice(STATE_SIZE * number, STATE_SIZE * (number + 1))
        # The solver adds the prior again, but knows nothing of the axes that are pinned.
        loose = np.diag(np.where(prior.sigmas > PINNED_SIGMA * 2, prior.sigmas**-2.0, 0.0))
        information = np.linalg.inv(adjusted.covariance[own, own]) - loose
        factor = LinearFactor.from_information(adjusted.rig.mounts[number].values, information)
        factor = factor.with_error(factor.columns((POSE, CLOCK)) * _likeness_to_drift(adjusted.rig))
        results[lidar] = StageResult(mounting.stage, (factor,), (mounting.advice,), sample.warnings)
    return Mounted(results, start, sample, adjusted)


def position_drift_m(rig: Rig) -> Array:
    """How far the platform's path proved to wander along each of the world's axes."""
    return rig.drift.at(rig.drift.knots.numbers * rig.drift.knots.step_ns)[:, 3:].std(axis=0)


def _likeness_to_drift(rig: Rig) -> Array:
    """1σ of the mount's axes: some of a path's drift looks like a turn or a shift of all of it."""
    x, y, z = position_drift_m(rig)
    reach_m = max(
        float(np.linalg.norm(rig.platform.path.T_world_sensor[:, :3, 3].std(axis=0))), 1.0
    )
    level = np.hypot(x, y)
    return np.array([z / reach_m, z / reach_m, level / reach_m, level, level, z, 0.0])


def placed_scans(
    recording: Recording, rig: Rig, share: float, min_range_m: float
) -> Iterator[tuple[Array, Array]]:
    """That share of each scan's points in the platform's world, with their intensities."""
    offsets_s = {
        lidar: mount.time_offset_s
        for lidar, mount in zip(recording.lidars, rig.mounts, strict=True)
    }
    random = np.random.default_rng(0)
    for scan, covered in scans_on_path(recording, rig.platform, offsets_s):
        kept = (np.linalg.norm(scan.points, axis=1) > min_range_m) & (
            random.random(len(scan.points)) < share
        )
        if covered and kept.any():
            scan = scan.select(kept)
            points = rig.place(Returns.of(scan, recording.lidars.index(scan.frame))).points
            yield (
                points + rig.platform.origin_m,
                np.zeros(len(points)) if scan.intensity is None else scan.intensity,
            )
