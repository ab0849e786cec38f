"""Other tools' formats. Each says which frames it joins, and which way."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import rotation_vector
from calib_nodes.results import joints
from calib_nodes.results.calibration_file import yaml_text
from calib_nodes.results.fields import rounded
from calib_nodes.results.words import undetermined_in_words
from calib_nodes.solver.calibration import Transform

ANGLES = "Angles are radians about the fixed axes x, y, z, in that order."
# These hang frames in a tree. The others project a lidar's points into a camera.
TREE_FORMATS = ("tf", "urdf", "autoware")


@dataclass(frozen=True, eq=False)
class Export:
    joint: FixedJoint
    # The measurements that lie between the two frames.
    rows: tuple[Transform, ...]
    remark: str = ""

    @property
    def notes(self) -> list[str]:
        parent, child = self.joint.parent, self.joint.child
        way = (
            f"The pose of {child} in {parent}, in metres: it maps points from {child} to {parent}."
        )
        notes = (way, self.remark, *(undetermined_in_words(row) for row in self.rows))
        return [joints.printable(note) for note in notes if note]

    @property
    def camera(self) -> Transform | None:
        """The row whose camera is the parent frame."""
        return next((row for row in self.rows if row.target == self.joint.parent), None)


def _commented(notes: Sequence[str]) -> str:
    return "".join(f"# {note}\n" for note in notes)


def _tf(exports: Sequence[Export]) -> str:
    return "".join(_commented(e.notes) + joints.publisher_command(e.joint) + "\n" for e in exports)


def _urdf(exports: Sequence[Export]) -> str:
    def comment(export: Export) -> str:
        text = re.sub("-(?=-)", "- ", " ".join([*export.notes, ANGLES]))
        return f"<!-- {joints.xml_text(text)} -->"

    return "".join(f"{comment(e)}\n{joints.urdf_joint(e.joint)}\n" for e in exports)


def _autoware(exports: Sequence[Export]) -> str:
    """As sensor_kit_calibration.yaml."""
    parents: dict[str, dict[str, Any]] = {}
    for joint in (export.joint for export in exports):
        values = rounded(
            np.append(joint.T_parent_child[:3, 3], joints.roll_pitch_yaw(joint.T_parent_child))
        )
        names = ("x", "y", "z", "roll", "pitch", "yaw")
        parents.setdefault(joint.parent, {})[joint.child] = dict(zip(names, values, strict=True))
    return _commented([*(n for e in exports for n in e.notes), ANGLES]) + yaml_text(parents)


def _kalibr(exports: Sequence[Export]) -> str:
    """As camchain-imucam.yaml, with the child frame in the place of the IMU."""
    chain = {}
    for number, export in enumerate(exports):
        T, row = export.joint.T_parent_child, export.camera
        camera: dict[str, Any] = {"T_cam_imu": rounded(T)}
        if row is not None and row.source == export.joint.child:
            camera["T_cam_lidar"] = rounded(T)
            if row.time_offset_s is not None:
                camera["timeshift_cam_imu"] = row.time_offset_s
        if row is not None and row.intrinsics is not None:
            camera |= _kalibr_lens(row.intrinsics)
        chain[f"cam{number}"] = camera
    notes = [f"cam{n}: {note}" for n, export in enumerate(exports) for note in export.notes]
    return _commented([*notes, "T_cam_imu has the child frame in the IMU's place."]) + yaml_text(
        chain
    )


def _kalibr_lens(lens: Intrinsics) -> dict[str, Any]:
    """Nothing, where Kalibr's models cannot describe these images."""
    xi, distortion = list(lens.distortion[: lens.model == "omni"]), list(lens.distortion)
    distortion = [*distortion[len(xi) :], 0.0, 0.0, 0.0, 0.0]
    if any(distortion[4:]) or not np.allclose(lens.R_image_camera, np.eye(3)):
        return {}
    return {
        "camera_model": "omni" if xi else "pinhole",
        "intrinsics": [*xi, *lens.K[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()],
        "distortion_model": "equidistant" if lens.model == "equidistant" else "radtan",
        "distortion_coeffs": distortion[:4],
        "resolution": [lens.width, lens.height],
    }


def _kitti(exports: Sequence[Export]) -> str:
    """As calib_velo_to_cam.txt, whose readers skip a key that holds no numbers."""
    export = _only(exports)
    T = export.joint.T_parent_child
    numbers = {"R": T[:3, :3].ravel(), "T": T[:3, 3]}
    # The note stands where KITTI has its date, which some readers skip by name or by line.
    lines = ["calib_time: unknown. " + " ".join(export.notes).replace(":", ";")]
    lines += [f"{key}: {' '.join(joints.decimals(values))}" for key, values in numbers.items()]
    return "\n".join(lines) + "\n"


def _opencv(exports: Sequence[Export]) -> str:
    """For cv2.FileStorage. `rvec` and `tvec` are what cv2.projectPoints takes."""
    export = _only(exports)
    T = export.joint.T_parent_child
    matrices = {"R": T[:3, :3], "T": T[:3, 3:], "T_parent_child": T}
    lens, plain = export.camera.intrinsics if export.camera else None, ""
    # Rectified images are turned from the camera's own frame.
    in_image = T[:3] if lens is None else lens.R_image_camera @ T[:3]
    matrices |= {"rvec": rotation_vector(in_image[:, :3])[:, None], "tvec": in_image[:, 3:]}
    if lens is not None:
        matrices["camera_matrix"] = lens.K
        matrices["distortion_coefficients"] = np.array([lens.distortion or [0.0] * 5])
        plain = f"distortion_model: {lens.model}\nimage_width: {lens.width}\n"
        plain += f"image_height: {lens.height}\n"
    body = "".join(_opencv_matrix(name, matrix) for name, matrix in matrices.items())
    return f"%YAML:1.0\n---\n{_commented(export.notes)}{body}{plain}"


def _opencv_matrix(name: str, matrix: Array) -> str:
    return (
        f"{name}: !!opencv-matrix\n  rows: {matrix.shape[0]}\n  cols: {matrix.shape[1]}\n"
        f"  dt: d\n  data: [{', '.join(joints.decimals(matrix.ravel(), 12))}]\n"
    )


def _only(exports: Sequence[Export]) -> Export:
    if len(exports) > 1:
        options = " or ".join(f"--parent {e.joint.parent} --child {e.joint.child}" for e in exports)
        raise InputError(f"this format holds one transform, and there are more: give {options}")
    return exports[0]


FORMATS: dict[str, Callable[[Sequence[Export]], str]] = {
    "tf": _tf,
    "urdf": _urdf,
    "kitti": _kitti,
    "kalibr": _kalibr,
    "autoware": _autoware,
    "opencv": _opencv,
}
