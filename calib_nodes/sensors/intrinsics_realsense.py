"""What `rs-enumerate-devices -c` prints: a lens for each stream at each of its resolutions."""

import re
from dataclasses import replace

from calib_nodes.errors import InputError
from calib_nodes.sensors.camera_calibration import CameraCalibration
from calib_nodes.sensors.intrinsics_keys import cameras_in

REALSENSE_HEADING = re.compile(r'^\W*Intrinsic of "+([^"\n]+)"+(.*)', re.MULTILINE)
VALUE_LINE = re.compile(r"^\W*(Width|Height|PPX|PPY|Fx|Fy|Distortion|Coeffs)\s*:(.*)", re.MULTILINE)


def realsense_cameras(text: str, source: str, model: str) -> list[CameraCalibration]:
    """The colour camera comes first. Streams are named as in their topics, such as infra1."""
    streams: dict[str, dict[str, CameraCalibration]] = {}
    parts = REALSENSE_HEADING.split(text)[1:]
    for stream, mode, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        name = stream.lower().replace("infrared", "infra").replace(" ", "")
        values = {key: value.strip() for key, value in VALUE_LINE.findall(body)}
        values["distortion_model"] = values.pop("Distortion", "")
        for camera in cameras_in(values, source, model, name):
            known = streams.setdefault(name, {}).setdefault(mode.strip(), camera)
            if (known.K != camera.K).any():
                raise InputError(f"{source} lists several devices: keep the part for one of them")
    by_stream = [tuple(streams[name].values()) for name in sorted(streams)]
    return [replace(modes[0], resolutions=modes) for modes in by_stream]
