"""How the rotor's job and the INS's both begin and end."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import BinaryIO

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import from_texts
from calib_nodes.methods.mounts import diagnostics
from calib_nodes.methods.mounts.stage import (
    Mounted,
    placed_scans,
)
from calib_nodes.pipeline.settings import Settings
from calib_nodes.recordings.recording import Recording
from calib_nodes.results.clouds import Scans
from calib_nodes.rig.estimate import Estimate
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
) -> Outcome:
    """The cloud follows the path as given and the mounts as reported, which anyone can repeat."""
    calibration = judge(solutions, from_texts(recording.notes)).in_tree(tuple(recording.tf_tree))
    if mounted.adjusted is None:
        return Outcome(calibration)
    mounts = tuple(
        replace(
            mount,
            T_target_source=row.T_target_source,
            time_offset_s=row.time_offset_s or mount.time_offset_s,
        )
        for mount, row in zip(mounted.adjusted.rig.mounts, calibration.transforms, strict=True)
    )
    rig = replace(mounted.adjusted.rig.without_drift(), mounts=mounts)
    share = settings.mounts.cloud_points / mounted.sample.point_count

    def write_cloud(file: BinaryIO) -> None:
        write(placed_scans(recording, rig, share, settings.mounts.min_range_m), file)

    evidence = diagnostics.evidence(
        mounted.start, rig, mounted.adjusted.on_surfaces, mounted.sample.returns
    )
    return Outcome(calibration, evidence, {cloud_name: write_cloud})
