"""Chooses the joints that an export of a calibration holds."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.results import joints
from calib_nodes.results.export_formats import FORMATS, TREE_FORMATS
from calib_nodes.results.export_joint import Export, commented
from calib_nodes.results.export_options import ExportOptions
from calib_nodes.results.export_slam import fast_lio, fast_livo2, lio_sam
from calib_nodes.results.export_wheels import diff_drive
from calib_nodes.results.export_xacro import xacro_origins
from calib_nodes.results.objections import unfinished
from calib_nodes.results.rig_rows import as_rig, camera_rows
from calib_nodes.results.robot_frames import RobotFrames, measured_imus, with_description
from calib_nodes.solver.calibration import Calibration, Transform
from calib_nodes.text.urdf import Urdf

# These write one program's settings from a result. Those in `FORMATS` write any joint.
SETTINGS_FORMATS: dict[str, Callable[[Calibration, ExportOptions], str]] = {
    "xacro": xacro_origins,
    "fast_livo2": fast_livo2,
    "fast_lio": fast_lio,
    "lio_sam": lio_sam,
    "diff_drive": diff_drive,
}
ALL_FORMATS = (*FORMATS, *SETTINGS_FORMATS)
SLAM_FORMATS = ("fast_livo2", "fast_lio", "lio_sam")


def export(
    calibration: Calibration,
    to: str,
    parent: str | None = None,
    child: str | None = None,
    *,
    urdf: Path | str | None = None,
    xacro_arguments: Mapping[str, str] | None = None,
    imu: str | None = None,
    ros2: bool = False,
    wheel_separation_m: float | None = None,
) -> str:
    parent, child, imu = (name and name.lstrip("/") for name in (parent, child, imu))
    described = Urdf(Path(urdf), xacro_arguments) if urdf else None
    options = ExportOptions(parent, child, described, imu, ros2, wheel_separation_m)
    _check_options(to, options)
    calibration = with_description(calibration, described)
    if to == "kalibr" and (imu or measured_imus(calibration)):
        return FORMATS[to](_from_imu(calibration, options))
    if to in FORMATS:
        return FORMATS[to](_joints(calibration, to, parent, child))
    if not calibration.transforms:
        raise InputError("the calibration failed, so there is nothing to export: calibrate again")
    return commented(_heading(calibration)) + SETTINGS_FORMATS[to](as_rig(calibration), options)


def _check_options(to: str, options: ExportOptions) -> None:
    if to not in ALL_FORMATS:
        raise InputError(f"there is no format {to}: choose from {', '.join(ALL_FORMATS)}")
    for flag, value, formats in (
        ("--parent or --child", options.parent or options.child, (*FORMATS, *SLAM_FORMATS)),
        ("--imu", options.imu, (*SLAM_FORMATS, "kalibr")),
        ("--ros2", options.ros2, (*SLAM_FORMATS, "diff_drive")),
        ("--wheel-separation", options.wheel_separation_m, ("diff_drive",)),
    ):
        if value and to not in formats:
            raise InputError(f"--to {to} takes no {flag}: leave it out")
    if options.parent and options.parent == options.child:
        raise InputError(f"--parent and --child are both {options.parent}: name two frames")


def _heading(calibration: Calibration) -> list[str]:
    whose = f" of {calibration.name}" * bool(calibration.name)
    when = f", recorded at {calibration.recorded_at}" * bool(calibration.recorded_at)
    objection = unfinished(calibration, replace(calibration.transforms[0], undetermined=()))
    return [f"From the calibration{whose}{when}."] * bool(whose or when) + [objection] * bool(
        objection
    )


def _joints(
    calibration: Calibration, to: str, parent: str | None, child: str | None
) -> list[Export]:
    robot = RobotFrames(calibration)
    if parent or child:
        robot.check_has(parent, child)
        return [robot.export(*ends) for ends in _ends(calibration, parent, child)]
    if to not in TREE_FORMATS:
        return [
            Export(FixedJoint(r.target, r.source, r.T_target_source), _behind(calibration, r))
            for r in camera_rows(calibration) or calibration.transforms
        ]
    exports = []
    for row, each in zip(calibration.transforms, joints.attachments(calibration), strict=True):
        if to == "tf" and each.corrected is not None:
            exports.append(Export(each.published, (row,), each.explanation))
        else:
            joint, remark = (
                each.corrected or each.published,
                "" if each.corrected else each.explanation,
            )
            exports.append(Export(joint, (row,), remark, robot.borrowed(joint.parent, joint.child)))
    return exports


def _from_imu(calibration: Calibration, options: ExportOptions) -> list[Export]:
    """Each camera against the IMU, unless `--child` names a frame that is none."""
    robot, child = RobotFrames(calibration), options.child
    if child and child not in (options.imu, *measured_imus(calibration)):
        return _joints(calibration, "kalibr", options.parent, child)
    imu = str(robot.imu(child or options.imu))
    lidars = {row.target: row.source for row in camera_rows(calibration) if row.target != imu}
    # The path of `calib motion --imu` is taken for a camera's.
    paths = [row.source for row in calibration.transforms if row.target == imu]
    if not (cameras := [options.parent] if options.parent else [*lidars] or paths):
        raise InputError("Kalibr's file is for cameras, and the result has none: try --to fast_lio")
    return [
        replace(
            robot.export(camera, imu),
            from_lidar=robot.export(camera, lidars[camera]) if camera in lidars else None,
            imu_shift_s=robot.time_offset_s(camera, imu),
            is_from_imu=True,
        )
        for camera in cameras
    ]


def _behind(calibration: Calibration, row: Transform) -> tuple[Transform, ...]:
    """The row, and the rig's rows that it was derived from, whose warnings apply to it too."""
    if row in calibration.transforms:
        return (row,)
    return (row, *(r for r in calibration.transforms if r.source in (row.target, row.source)))


def _ends(calibration: Calibration, parent: str | None, child: str | None) -> list[tuple[str, str]]:
    """Where one frame is named, the other is the measured joint's far end."""
    measured = [joints.measured_joint(row) for row in calibration.transforms]
    named = [j for j in measured if {parent, child} & {j.parent, j.child}] or measured
    ends = (
        (
            parent or (j.child if child == j.parent else j.parent),
            child or (j.parent if parent == j.child else j.child),
        )
        for j in named
    )
    return list(dict.fromkeys(ends))
