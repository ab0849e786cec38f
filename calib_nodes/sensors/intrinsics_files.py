"""Finds each camera's calibration in the files that calibration tools write."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from calib_nodes.errors import InputError
from calib_nodes.sensors.camera_calibration import CameraCalibration
from calib_nodes.sensors.intrinsics_keys import cameras_in, kitti_cameras
from calib_nodes.text.documents import MAX_NESTING, parse_yaml
from calib_nodes.text.files import read_text

KITTI_LINE = re.compile(r"^[ \t]*(P_rect_\d\d|P\d):[ \t]*[-+\d]", re.MULTILINE)
OST_LINE = re.compile(r"^[ \t]*camera matrix[ \t]*$", re.MULTILINE)
# KITTI's left colour camera, which its benchmarks use.
USUAL_NAME = "image_02"


def read_calibrations(path: Path) -> list[CameraCalibration]:
    """Every camera in the file. Its format is told by its content, not by its name."""
    text = read_text(path)
    if KITTI_LINE.search(text):
        lines = (line.partition(":") for line in text.splitlines())
        cameras = kitti_cameras({key.strip(): rest for key, _, rest in lines}, str(path))
    elif text.lstrip().startswith("<"):
        cameras = cameras_in(_parse_xml(text, path), str(path))
    elif OST_LINE.search(text):
        cameras = cameras_in(_parse_ost(text), str(path))
    else:
        cameras = cameras_in(parse_yaml(text, path), str(path))
    if not cameras:
        raise InputError(
            f"{path} holds no camera matrix: give a ROS, OpenCV, Kalibr, camodocal or KITTI"
            " intrinsics file"
        )
    return cameras


def calibrations_for(
    paths: Sequence[Path], cameras: Sequence[str], notes: list[str]
) -> list[CameraCalibration]:
    """One for each camera's topic or folder name: a file each, or one file that names them."""
    if len(paths) == len(cameras):
        return [_chosen(path, camera, notes) for path, camera in zip(paths, cameras, strict=True)]
    offered = [calibration for path in paths for calibration in read_calibrations(path)]
    matches = [_named(offered, camera) for camera in cameras]
    if any(len(match) != 1 for match in matches):
        raise InputError(
            f"{len(paths)} intrinsics file(s) for {len(cameras)} camera(s) ({', '.join(cameras)}):"
            " give one --intrinsics for each --image, in the same order"
        )
    return [match[0] for match in matches]


def _chosen(path: Path, camera: str, notes: list[str]) -> CameraCalibration:
    offered = read_calibrations(path)
    named = _named(offered, camera)
    chosen = (named or _named(offered, USUAL_NAME) or offered)[0]
    if len(offered) > 1 and len(named) != 1:
        notes.append(
            f"{path} holds {len(offered)} cameras and none is named for {camera}, so"
            f" {chosen.names[0]} was used. If that is wrong, give a file with the right one alone."
        )
    return chosen


def _named(offered: list[CameraCalibration], camera: str) -> list[CameraCalibration]:
    """Those whose topic, or else whose name, is a part of the camera's."""
    path = f"/{camera.strip('/')}/"
    for place in (slice(1, None), slice(1)):
        found = [c for c in offered if any(f"/{n.strip('/')}/" in path for n in c.names[place])]
        if found:
            return found
    return []


def _parse_xml(text: str, path: Path) -> Any:
    def plain(element: ElementTree.Element, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise InputError(f"{path} is over the limit of {MAX_NESTING} levels")
        children = {child.tag: plain(child, depth + 1) for child in element}
        return children or (element.text or "").strip().strip('"')

    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which OpenCV never writes: remove them")
    try:
        # The text is decoded already, whatever its declaration says.
        return plain(ElementTree.fromstring(re.sub(r"\A\s*<\?xml.*?\?>", "", text)), 0)
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML: {error}") from None


def _parse_ost(text: str) -> dict[str, dict[str, str]]:
    """Labels over rows of numbers. Each camera's section follows one that gives its size."""
    sections: dict[str, dict[str, str]] = {}
    section: dict[str, str] = {}
    label = ""
    for line in (line.strip() for line in text.splitlines()):
        if line.startswith("["):
            size: dict[str, str] = {
                key: section[key] for key in ("width", "height") if key in section
            }
            section = sections[line.strip("[]")] = {} if line == "[image]" else size
        elif line[:1].isalpha():
            label = line
        elif line and not line.startswith("#"):
            section[label] = f"{section.get(label, '')} {line}"
    return sections
