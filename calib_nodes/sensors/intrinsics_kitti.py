"""The cameras of KITTI's calib_cam_to_cam.txt, and of its benchmarks' calib.txt."""

import re

import numpy as np

from calib_nodes.geometry.poses import pose
from calib_nodes.sensors.camera_calibration import CameraCalibration, is_rotation
from calib_nodes.sensors.intrinsics_keys import Entry, image_size

KITTI_LINE = re.compile(r"^[ \t]*(P_rect_\d\d|P\d)[ \t]*:[ \t]*[-+\d]", re.MULTILINE)


def kitti_cameras(text: str, source: str) -> list[CameraCalibration]:
    """The rectified cameras, each with its frame at its own optical centre."""
    parts = (line.partition("#")[0].partition(":") for line in text.splitlines())
    lines = {key.strip(): rest for key, _, rest in parts}
    entry, cameras = Entry(lines, source), []
    R, listed = entry.numbers(("rrect00", "r0rect"), 9), entry.numbers(("d",))
    # Files in KITTI's style add a `D` for images that are not rectified.
    distortion = tuple(listed.tolist()) if listed is not None and listed.any() else ()
    for key in lines:
        match = re.fullmatch(r"P(?:_rect_0)?(\d)", key)
        P = entry.numbers((key.lower().replace("_", ""),), 12) if match else None
        if match is None or P is None:
            continue
        K, shift = P.reshape(3, 4)[:, :3], P[3::4]
        T_camera_kitti = None
        if R is not None and is_rotation(R.reshape(3, 3)) and abs(np.linalg.det(K)) > 1:
            T_camera_kitti = pose(R.reshape(3, 3), np.linalg.solve(K, shift))
        cameras.append(
            CameraCalibration(
                source,
                image_size(entry.numbers((f"srect0{match[1]}",), 2), source),
                K,
                "" if distortion else "plumb_bob",
                distortion,
                names=(f"image_0{match[1]}", f"image_{match[1]}"),
                T_camera_kitti=T_camera_kitti,
            )
        )
    return cameras
