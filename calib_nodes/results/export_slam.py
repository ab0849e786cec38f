"""Parameters for FAST-LIVO2, FAST-LIO and LIO-SAM. docs/fleet.md says how each reads them."""

from collections.abc import Sequence
from typing import Any

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.frame_tree import ROBOT_FRAMES
from calib_nodes.geometry.poses import pose
from calib_nodes.results.calibration_file import yaml_text
from calib_nodes.results.export_joint import Export, commented
from calib_nodes.results.export_options import ExportOptions
from calib_nodes.results.fields import rounded
from calib_nodes.results.joints import DECIMALS, is_mount
from calib_nodes.results.rig_rows import is_rig
from calib_nodes.results.robot_frames import RobotFrames, is_imu
from calib_nodes.results.vikit_camera import vikit_camera
from calib_nodes.solver.calibration import Calibration

MERGE = "Put these keys in place of those in {}'s own parameter file."
LEFT_OUT = "Not measured, and so left out: {}."
NO_IMU = "the robot's TF has no frame that is named for an IMU"
NO_IMU_CURE = "measure it with `calib rig --imu`, give --urdf FILE, or name its frame with --imu"


def fast_livo2(calibration: Calibration, options: ExportOptions) -> str:
    """One file for both of its readers: the mapper's sections, and the camera's keys."""
    robot = RobotFrames(calibration)
    camera, lidar = _camera_and_lidar(calibration, options)
    seen = robot.export(camera, lidar)
    lens, T = seen.lens, seen.joint.T_parent_child
    T = T if lens is None else pose(lens.R_image_camera) @ T
    extrinsics, clocks = {"Rcl": _rotation(T), "Pcl": _translation(T)}, dict[str, float]()
    notes = [MERGE.format("FAST-LIVO2"), *_about("Rcl, Pcl", seen)]
    if (offset_s := robot.time_offset_s(camera, lidar)) is None:
        notes.append(LEFT_OUT.format("img_time_offset"))
    else:
        # It adds the first two to an image's stamp, and the last to a cloud's.
        clocks = {"img_time_offset": offset_s, "exposure_time_init": 0.0, "lidar_time_offset": 0.0}
    if (imu := robot.imu(options.imu)) is None:
        notes.append(LEFT_OUT.format(f"extrinsic_R and extrinsic_T, as {NO_IMU}"))
        notes.append(f"Keep those of a lidar's built-in IMU, or else {NO_IMU_CURE}.")
    else:
        inertial = robot.export(imu, lidar)
        extrinsics = {**_imu_keys(inertial), **extrinsics}
        notes += _about("extrinsic_R, extrinsic_T", inertial)
    clocks |= _imu_clock(robot, imu, lidar, "imu_time_offset", notes)
    document: dict[str, Any] = {"extrin_calib": extrinsics}
    document |= {"time_offset": clocks} if clocks else {}
    if lens is None:
        notes.append(f"The result has no lens for {camera}: keep your own camera file.")
    else:
        keys, remark = vikit_camera(lens)
        is_refined = seen.camera is not None and seen.camera.refined_lens is not None
        notes.append("cam_model and the keys after it go in FAST-LIVO2's camera file.")
        notes.append(
            "They hold the refined lens."
            if is_refined
            else "Not measured: that lens, which is the one that was given."
        )
        notes += [remark] * bool(remark)
        document |= keys
    return _parameters(notes, document, options)


def fast_lio(calibration: Calibration, options: ExportOptions) -> str:
    robot = RobotFrames(calibration)
    imu, lidar = _imu_and_lidar(robot, options)
    inertial = robot.export(imu, lidar)
    notes = [MERGE.format("FAST-LIO"), *_about("extrinsic_R, extrinsic_T", inertial)]
    clock = _imu_clock(robot, imu, lidar, "time_offset_lidar_to_imu", notes)
    # FAST-LIO's own guess at the offset would take the place of ours.
    common = {"common": {"time_sync_en": False, **clock}} if clock else {}
    return _parameters(notes, {**common, "mapping": _imu_keys(inertial)}, options)


def lio_sam(calibration: Calibration, options: ExportOptions) -> str:
    robot = RobotFrames(calibration)
    imu, lidar = _imu_and_lidar(robot, options)
    inertial = robot.export(lidar, imu)
    T = inertial.joint.T_parent_child
    keys = {
        "extrinsicTrans": _translation(T),
        "extrinsicRot": _rotation(T),
        # Its master branch inverts this matrix before use, and its ros2 branch does not.
        "extrinsicRPY": _rotation(T.T if options.ros2 else T),
    }
    branch = "ros2 branch" if options.ros2 else "master branch, not for ros2: for that, add --ros2"
    notes = [
        MERGE.format("LIO-SAM"),
        *_about("extrinsicRot, extrinsicTrans", inertial),
        f"extrinsicRPY is for its {branch}.",
        "It assumes that the IMU gives its orientation and its rates in the same frame.",
    ]
    return _parameters(notes, keys if options.ros2 else {"lio_sam": keys}, options)


def _camera_and_lidar(calibration: Calibration, options: ExportOptions) -> tuple[str, str]:
    cameras = _cameras(calibration)
    if not cameras:
        raise InputError("FAST-LIVO2 needs a camera, and the result has none: try --to fast_lio")
    if options.parent and options.parent not in cameras:
        raise InputError(f"--parent must be a camera here: choose from {', '.join(cameras)}")
    if len(cameras) > 1 and not options.parent:
        raise InputError(f"FAST-LIVO2 takes one camera: give --parent {' or '.join(cameras)}")
    return options.parent or cameras[0], options.child or _main_lidar(calibration)


def _imu_and_lidar(robot: RobotFrames, options: ExportOptions) -> tuple[str, str]:
    if (imu := robot.imu(options.imu or options.parent)) is None:
        raise InputError(f"{NO_IMU}: {NO_IMU_CURE}")
    if (lidar := options.child or _main_lidar(robot.calibration)) == imu:
        raise InputError(f"{imu} is both the IMU and the lidar: name the lidar with --child")
    return imu, lidar


def _cameras(calibration: Calibration) -> list[str]:
    rows = calibration.transforms
    if is_rig(calibration):
        return [row.source for row in rows if row.intrinsics or "optical" in row.source]
    return [row.target for row in rows if not (is_mount(row) or row.kind or is_imu(row.target))]


def _main_lidar(calibration: Calibration) -> str:
    """A rig's rows are in its main lidar, or in a base, and then that lidar's row is the first."""
    rows, cameras = calibration.transforms, _cameras(calibration)
    root = rows[0].target
    if not is_rig(calibration):
        return rows[0].source
    if against := next((r.measured_against for r in rows if r.measured_against != root), ""):
        return against
    is_base = calibration.wheels or "base_height" in calibration.inputs or is_imu(root)
    if not is_base and root.rpartition("/")[2] not in ROBOT_FRAMES:
        return root
    for row in rows:
        if row.source not in cameras and row.kind != "imu" and not is_imu(row.source):
            return row.source
    raise InputError("the result has no transform for a lidar: name the lidar's frame with --child")


def _imu_clock(
    robot: RobotFrames, imu: str | None, lidar: str, key: str, notes: list[str]
) -> dict[str, float]:
    """Both programs subtract it from the IMU's stamps."""
    offset_s = None if imu is None else robot.time_offset_s(lidar, imu)
    notes += [LEFT_OUT.format(key)] * (offset_s is None)
    return {} if offset_s is None else {key: rounded(offset_s)}


def _imu_keys(inertial: Export) -> dict[str, list[float]]:
    T = inertial.joint.T_parent_child
    return {"extrinsic_T": _translation(T), "extrinsic_R": _rotation(T)}


def _about(keys: str, export: Export) -> list[str]:
    return [f"{keys}: {note}" for note in export.notes]


def _rotation(T: Array) -> list[float]:
    return rounded(T[:3, :3].ravel(), DECIMALS)


def _translation(T: Array) -> list[float]:
    return rounded(T[:3, 3], DECIMALS)


def _parameters(notes: Sequence[str], document: dict[str, Any], options: ExportOptions) -> str:
    return commented(notes) + yaml_text(
        {"/**": {"ros__parameters": document}} if options.ros2 else document
    )
