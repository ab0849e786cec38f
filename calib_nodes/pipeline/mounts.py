"""The prior and the outcome that the rotor's job and the INS's job share."""

from collections.abc import Callable, Sequence
from typing import BinaryIO

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, from_texts
from calib_nodes.methods.mounts import diagnostics
from calib_nodes.methods.mounts.stage import Mounted, placed_scans
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.recording import Recording
from calib_nodes.results.clouds import Scans
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import CLOCK, POSE, RING_KEYS
from calib_nodes.solver.calibration import Outcome
from calib_nodes.solver.solve import Solution
from calib_nodes.solver.verdict import judge

PRIOR_S = 0.02


def mount_prior(T: Array, time_offset_s: float, settings: Settings) -> Estimate:
    return Estimate.around(
        T, settings.solver.prior_deg, settings.solver.prior_m, time_offset_s, PRIOR_S
    )


def mount_outcome(
    recording: Recording,
    solutions: Sequence[Solution],
    mounted: Mounted,
    cloud_name: str,
    write: Callable[[Scans, BinaryIO], None],
    settings: Settings,
    notes: Sequence[Diagnostic] = (),
) -> Outcome:
    """The cloud is built from the given path and the reported mounts, so users can reproduce it."""
    notes = (*from_texts(recording.notes), *notes)
    calibration = judge(solutions, notes).in_tree(tuple(recording.tf_tree))
    if mounted.adjusted is None:
        return Outcome(calibration)
    # Of the lidar's errors, apply only the rings'. The others are correlated with its
    # incidence-angle bias, which cannot be corrected without a surface normal.
    rings = [key.of(lidar) for lidar in recording.lidars for key in RING_KEYS]
    reported = {key: v for key, v in mounted.adjusted.state.values.items() if key in rings}
    for lidar, row in zip(recording.lidars, calibration.transforms, strict=True):
        reported[POSE.of(lidar)] = row.T_target_source
        offset_s = row.time_offset_s or mounted.adjusted.state.values[CLOCK.of(lidar)][0]
        reported[CLOCK.of(lidar)] = np.array([offset_s])
    state = mounted.start.with_values(reported)
    share = settings.mounts.cloud_points / mounted.sample.point_count

    def write_cloud(file: BinaryIO) -> None:
        write(placed_scans(recording, state, share, settings.mounts.min_range_m), file)

    evidence = diagnostics.evidence(
        mounted.start, state, mounted.adjusted.surfaces, mounted.sample.returns
    )
    return Outcome(calibration, evidence, {cloud_name: write_cloud})
