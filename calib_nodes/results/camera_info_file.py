"""The refined lens, as ROS's camera_calibration writes it."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.rectification import Rectified
from calib_nodes.results.calibration_file import yaml_text
from calib_nodes.results.fields import rounded
from calib_nodes.results.folder import CAMERA_INFO_HEADING
from calib_nodes.solver.calibration import Calibration

MAX_NAME_LENGTH = 100


def camera_info_names(calibration: Calibration) -> dict[str, str]:
    """By frame, a safe and distinct file name for each lens that was refined or found."""
    names: dict[str, str] = {}
    cameras = [row.camera for row in calibration.transforms if row.refined_lens is not None]
    for camera in dict.fromkeys([*cameras, *(found.camera for found in calibration.lenses)]):
        name = f"camera_info_{_safe(camera)}"
        while f"{name}.yaml".lower() in map(str.lower, names.values()):
            name += "_"
        names[camera] = f"{name}.yaml"
    return names


def camera_info_url(calibration: Calibration, name: str) -> str:
    """camera_info_manager opens what follows `file://` as it is, so nothing is percent-encoded."""
    folder = calibration.folder.absolute() if calibration.folder else Path("/PATH/TO")
    return f"file://{(folder / name).as_posix()}"


def camera_info_text(
    frame: str,
    lens: Intrinsics,
    rectified: Rectified | None = None,
    heading: str = CAMERA_INFO_HEADING,
) -> str:
    """A driver adds its own binning and region of interest, so the file holds neither."""
    lens = lens.of_sensor()
    rectified = rectified or Rectified(np.eye(3), lens.K @ np.eye(3, 4))

    def matrix(values: Array) -> dict[str, Any]:
        return {"rows": len(values), "cols": values.shape[1], "data": rounded(values.ravel())}

    document = {
        "image_width": lens.width,
        "image_height": lens.height,
        "camera_name": _safe(frame),
        "camera_matrix": matrix(lens.K),
        "distortion_model": lens.model,
        "distortion_coefficients": matrix(np.array([lens.distortion])),
        "rectification_matrix": matrix(rectified.R),
        "projection_matrix": matrix(rectified.P),
    }
    return heading + yaml_text(document)


def _safe(frame: str) -> str:
    """camera_info_manager takes only these characters in a camera's name."""
    return re.sub("[^A-Za-z0-9]+", "_", frame).strip("_")[:MAX_NAME_LENGTH] or "camera"
