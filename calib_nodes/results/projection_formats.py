"""The formats whose readers project points into a camera. Each holds what its reader assumes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import invert, pose, rotation_vector
from calib_nodes.results import joints
from calib_nodes.results.calibration_file import yaml_text
from calib_nodes.results.export_joint import Export, commented
from calib_nodes.results.fields import rounded

# Each model's function, and the numbers of coefficients that it takes.
OPENCV_PROJECTIONS = {
    "plumb_bob": ("cv2.projectPoints", (4, 5, 8, 12, 14)),
    "rational_polynomial": ("cv2.projectPoints", (4, 5, 8, 12, 14)),
    "equidistant": ("cv2.fisheye.projectPoints", (4,)),
    "omni": ("cv2.omnidir.projectPoints", (4,)),
}


def kitti(exports: Sequence[Export]) -> str:
    """As calib_velo_to_cam.txt, whose readers skip a key that holds no numbers."""
    export = _for_kitti(_only(exports))
    T = export.joint.T_parent_child
    numbers = {"R": T[:3, :3].ravel(), "T": T[:3, 3]}
    # The note stands where KITTI has its date, which some readers skip by name or by line.
    lines = ["calib_time: unknown. " + " ".join(export.notes).replace(":", ";")]
    lines += [f"{key}: {' '.join(joints.decimals(values))}" for key, values in numbers.items()]
    return "\n".join(lines) + "\n"


def _for_kitti(export: Export) -> Export:
    """KITTI's readers apply R_rect_00 and a camera's baseline, so those are taken out first."""
    joint, lens = export.joint, export.lens
    if lens is not None and lens.T_camera_kitti is not None:
        T = invert(lens.T_camera_kitti) @ joint.T_parent_child
        remark = f"R_rect_00 and the P_rect of {joint.parent} then project into that image."
        if export.camera and export.camera.refined_lens:
            remark += " That P_rect is not the refined lens: for overlays, export calibration.yaml."
        joint = FixedJoint("the unrectified camera 0", joint.child, T)
        return replace(export, joint=joint, remark=remark)
    turned = lens is not None and _is_turned(lens)
    remark = (
        f"This is not for KITTI's camera 0: a reader must take {joint.parent} in its place, with"
        f" {'the R of its CameraInfo' if turned else 'the identity'} as R_rect_00, and no baseline"
        " in P_rect."
    )
    if re.fullmatch(r"image_0\d", joint.parent):
        remark += " For a KITTI drive, calibrate again, with its calib_cam_to_cam.txt."
    return replace(export, remark=remark)


def kalibr(exports: Sequence[Export]) -> str:
    """As camchain-imucam.yaml. A child frame that is no IMU takes the IMU's place."""
    chain, notes = {}, []
    for number, export in enumerate(exports):
        camera, remarks = _kalibr_camera(export)
        before = exports[number - 1]
        if number and before.joint.child == export.joint.child:
            camera["T_cn_cnm1"] = rounded(_into_image(export) @ invert(_into_image(before)))
        chain[f"cam{number}"] = camera
        notes += [f"cam{number}: {note}" for note in (*export.notes, *remarks)]
    if not all(export.is_from_imu for export in exports):
        notes.append("T_cam_imu has the child frame in the IMU's place.")
    return commented(notes) + yaml_text(chain)


def _kalibr_camera(export: Export) -> tuple[dict[str, Any], list[str]]:
    T, row, lens = rounded(_into_image(export)), export.camera, export.lens
    camera: dict[str, Any] = {"T_cam_imu": T}
    if export.is_from_imu:
        if export.from_lidar is not None:
            camera["T_cam_lidar"] = rounded(_into_image(export.from_lidar))
        if export.imu_shift_s is not None:
            camera["timeshift_cam_imu"] = rounded(export.imu_shift_s)
    elif row is not None and row.source == export.joint.child:
        camera["T_cam_lidar"] = rounded(_into_image(export))
        if row.time_offset_s is not None:
            camera["timeshift_cam_imu"] = row.time_offset_s
    camera["rostopic"] = (lens and lens.topic) or f"/{export.joint.parent}/image_raw"
    remarks = [] if lens and lens.topic else ["The result names no topic: correct rostopic."]
    if export.is_from_imu and export.imu_shift_s is None:
        remarks.append("Not measured, and so left out: timeshift_cam_imu.")
    if lens is None:
        return camera, [*remarks, "The result has no lens for this frame: add the intrinsics."]
    if _is_turned(lens):
        remarks.append("Its images are rectified, so the transforms end in the rectified frame.")
    xi, distortion = _mirror_and_distortion(lens)
    camera["resolution"] = [lens.width, lens.height]
    if any(distortion[4:]):
        beyond = (
            "Kalibr's models have at most four coefficients, and this lens has more: add the "
            "intrinsics."
        )
        return camera, [*remarks, beyond]
    camera["camera_model"] = "omni" if xi else "pinhole"
    camera["intrinsics"] = [*xi, *lens.K[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()]
    camera["distortion_model"] = "equidistant" if lens.model == "equidistant" else "radtan"
    camera["distortion_coeffs"] = [*distortion, 0.0, 0.0, 0.0, 0.0][:4]
    return camera, remarks


def opencv(exports: Sequence[Export]) -> str:
    """For cv2.FileStorage. `rvec` and `tvec` are what the lens's projection function takes."""
    export = _only(exports)
    T, in_image, lens = export.joint.T_parent_child, _into_image(export), export.lens
    matrices = {"R": T[:3, :3], "T": T[:3, 3:], "T_parent_child": T}
    matrices |= {"rvec": rotation_vector(in_image[:3, :3])[:, None], "tvec": in_image[:3, 3:]}
    notes, plain = export.notes, {}
    if lens is not None:
        function, counts = OPENCV_PROJECTIONS[lens.model]
        xi, distortion = _mirror_and_distortion(lens)
        needed = len(distortion or [0.0] * 5)
        count = next((count for count in counts if count >= needed), counts[-1])
        if any(distortion[count:]):
            raise InputError(f"{function} has no place for this lens's k3: export --to kitti or tf")
        matrices["camera_matrix"] = lens.K
        matrices["distortion_coefficients"] = np.array([[*distortion, *[0.0] * count][:count]])
        plain = {"distortion_model": lens.model, "projection_function": f'"{function}"'}
        plain |= {"image_width": str(lens.width), "image_height": str(lens.height)}
        plain |= {"xi": joints.decimals(xi, 12)[0]} if xi else {}
        takes = f"rvec, tvec, camera_matrix, {'xi, ' * len(xi)}distortion_coefficients"
        notes.append(f"Project with {function}(points, {takes}).")
    body = "".join(_opencv_matrix(name, matrix) for name, matrix in matrices.items())
    body += "".join(f"{key}: {value}\n" for key, value in plain.items())
    return f"%YAML:1.0\n---\n{commented(notes)}{body}"


def _opencv_matrix(name: str, matrix: Array) -> str:
    return (
        f"{name}: !!opencv-matrix\n  rows: {matrix.shape[0]}\n  cols: {matrix.shape[1]}\n"
        f"  dt: d\n  data: [{', '.join(joints.decimals(matrix.ravel(), 12))}]\n"
    )


def _mirror_and_distortion(lens: Intrinsics) -> tuple[list[float], list[float]]:
    first = int(lens.model == "omni")
    return list(lens.distortion[:first]), list(lens.distortion[first:])


def _is_turned(lens: Intrinsics) -> bool:
    return not np.allclose(lens.R_image_camera, np.eye(3))


def _into_image(export: Export) -> Array:
    """Rectified images are turned from the camera's own frame."""
    T = export.joint.T_parent_child
    return T if export.lens is None else pose(export.lens.R_image_camera) @ T


def _only(exports: Sequence[Export]) -> Export:
    if len(exports) > 1:
        options = " or ".join(f"--parent {e.joint.parent} --child {e.joint.child}" for e in exports)
        raise InputError(f"this format holds one transform, and there are more: give {options}")
    return exports[0]
