"""Which row of --initial or --calibration belongs to which sensor."""

from collections.abc import Sequence
from typing import Literal

from calib_nodes.errors import InputError
from calib_nodes.results.rig_rows import camera_rows
from calib_nodes.solver.calibration import Calibration, Transform


def match_rows(
    calibration: Calibration, sensors: Sequence[str], by: Literal["target", "source"] = "target"
) -> dict[str, Transform]:
    """The row of each sensor that has one. Cameras match by `target`, mounted lidars by `source`.

    One row and one sensor match whatever their names, unless the row is plainly the other way up.
    """
    rows = camera_rows(calibration) if by == "target" else calibration.transforms
    if not rows:
        raise InputError("the calibration has only lidars: give one that has a camera")
    if len(rows) == len(sensors) == 1:
        other = rows[0].source if by == "target" else rows[0].target
        if _bare(other) == _bare(sensors[0]):
            raise InputError(
                f"the calibration maps {rows[0].source} into {rows[0].target}, but {other} must "
                f"be its `{by}`: swap the names and invert the matrix"
            )
        return {sensors[0]: rows[0]}
    matched = {}
    for sensor in sensors:
        found = [row for row in rows if _bare(getattr(row, by)) == _bare(sensor)]
        if len(found) > 1:
            raise InputError(f"the calibration has {len(found)} rows for {sensor}: keep one")
        if found:
            matched[sensor] = found[0]
    if not matched:
        raise InputError(
            f"the calibration is for {', '.join(getattr(row, by) for row in rows)}, but the input "
            f"has {', '.join(sensors)}: set each row's `{by}` to one of these"
        )
    return matched


def _bare(frame: str) -> str:
    """ROS 1 frames may start with a slash, which tf2 drops."""
    return frame.lstrip("/")
