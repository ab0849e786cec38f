"""A rig's rows all end in one frame. Whatever projects a cloud needs them as camera from lidar."""

from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert
from calib_nodes.solver.calibration import Calibration, Transform


def is_rig(calibration: Calibration) -> bool:
    return any(row.measured_against for row in calibration.transforms)


def as_rig(calibration: Calibration) -> Calibration:
    """Rows that were written by hand are a rig's if they put several sensors in one frame."""
    rows = calibration.transforms
    if is_rig(calibration) or len(rows) < 2 or len({row.target for row in rows}) > 1:
        return calibration
    if any(row.intrinsics for row in rows) or "optical" in rows[0].target:
        return calibration
    return replace(
        calibration, transforms=tuple(replace(r, measured_against=r.target) for r in rows)
    )


def camera_rows(calibration: Calibration) -> tuple[Transform, ...]:
    """Each camera against the lidar that it was measured with, as the rows of `calib run` are."""
    if not is_rig(calibration):
        return calibration.transforms
    cameras = (row for row in calibration.transforms if row.intrinsics is not None)
    return tuple(
        filter(None, (between(calibration, r.source, r.measured_against) for r in cameras))
    )


def between(calibration: Calibration, target: str, source: str) -> Transform | None:
    """The row between two frames of a rig, with the target's lens.

    It has no σ, as the two rows' errors are correlated, and the file does not say how.
    """
    rows = {row.source: row for row in calibration.transforms}
    for root in (row.target for row in calibration.transforms):
        rows.setdefault(root, Transform(root, root, np.eye(4), 0.0))
    if target not in rows or source not in rows or rows[target].target != rows[source].target:
        return None
    own, other = rows[target], rows[source]

    def moved(T_root_target: Array) -> Array:
        return invert(T_root_target) @ other.T_target_source

    timed = own.time_offset_s is not None and other.time_offset_s is not None
    return replace(
        own,
        target=target,
        source=source,
        T_target_source=moved(own.T_target_source),
        time_offset_s=(other.time_offset_s or 0.0) - (own.time_offset_s or 0.0) if timed else None,
        sigma_deg=(None, None, None),
        sigma_m=(None, None, None),
        sigma_time_s=None,
        undetermined=(),
        stages={name: moved(T) for name, T in own.stages.items()},
        T_initial=None if own.T_initial is None else moved(own.T_initial),
        measured_against="",
    )
