"""Finds each camera's calibration in the files that calibration tools write."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from calib_nodes.errors import InputError
from calib_nodes.sensors.camera_calibration import CameraCalibration
from calib_nodes.sensors.intrinsics_arrays import (
    MATLAB_MAGIC,
    NUMPY_MAGICS,
    parse_matlab,
    parse_numpy,
    parse_rows,
)
from calib_nodes.sensors.intrinsics_keys import cameras_in
from calib_nodes.sensors.intrinsics_kitti import KITTI_LINE, kitti_cameras
from calib_nodes.sensors.intrinsics_realsense import REALSENSE_HEADING, realsense_cameras
from calib_nodes.sensors.settings import AUTO
from calib_nodes.text.documents import MAX_NESTING, parse_yaml
from calib_nodes.text.files import MAX_DOCUMENT_BYTES, as_text, check_not_empty, read_bytes

OST_LINE = re.compile(r"^[ \t]*camera matrix[ \t]*$", re.MULTILINE)
OST_SECTION = re.compile(r"^[ \t]*\[[A-Za-z].*\][ \t]*$", re.MULTILINE)
# KITTI's left colour camera, which its benchmarks use.
USUAL_NAME = "image_02"


def read_calibrations(path: Path, model: str = AUTO) -> list[CameraCalibration]:
    """Every camera in the file, whose content tells its format.
    `model` overrides the lens model.
    """
    content = read_bytes(path, MAX_DOCUMENT_BYTES)
    check_not_empty(content, path)
    if content.startswith(NUMPY_MAGICS):
        cameras = cameras_in(parse_numpy(content, path), str(path), model)
    elif content.startswith(MATLAB_MAGIC):
        cameras = cameras_in(parse_matlab(content, path), str(path), model)
    else:
        cameras = _from_text(as_text(content, path), path, model)
    if not cameras:
        raise InputError(
            f"{path} holds no camera matrix in a known format: give it as `camera_matrix: [fx, 0, "
            "cx, 0, fy, cy, 0, 0, 1]`, with `distortion_model` and `distortion_coefficients`"
        )
    return [camera.as_model(model) for camera in cameras]


def calibrations_for(
    paths: Sequence[Path], cameras: Sequence[str], notes: list[str], model: str = AUTO
) -> list[CameraCalibration]:
    """One for each camera's topic or folder name: a file each, or one file that names them."""
    files = [read_calibrations(path, model) for path in paths]
    if len(paths) == len(cameras):
        return [_chosen(file, camera, notes) for file, camera in zip(files, cameras, strict=True)]
    matches = [_named([one for file in files for one in file], camera) for camera in cameras]
    if any(len(match) != 1 for match in matches):
        raise InputError(
            f"{len(paths)} intrinsics file(s) for {len(cameras)} camera(s) ({', '.join(cameras)}):"
            " give one --intrinsics for each --image, in the same order"
        )
    return [match[0] for match in matches]


def _from_text(text: str, path: Path, model: str) -> list[CameraCalibration]:
    source = str(path)
    if KITTI_LINE.search(text):
        return kitti_cameras(text, source)
    if REALSENSE_HEADING.search(text):
        return realsense_cameras(text, source, model)
    if text.lstrip().startswith("<"):
        return cameras_in(_parse_xml(text, path), source, model)
    if OST_LINE.search(text) and OST_SECTION.search(text):
        return [_ost_model(c, model) for c in cameras_in(_parse_ost(text), source, model)]
    if '"rectified.0.ppx"' in text:
        raise InputError(
            f"{path} is RealSense Viewer's table for the infrared pair, without the colour lens:"
            " run `rs-enumerate-devices -c > lens.txt`, and give that file"
        )
    is_document = path.suffix.lower() in (".yaml", ".yml", ".json")
    if not is_document:
        # `fx = 600` is as good as `fx: 600`.
        text = re.sub(r"(?m)^[ \t]*([\w.]+)[ \t]*=", r"\1: ", text)
    try:
        tree = parse_yaml(text, path)
    except InputError:
        if is_document or (tree := parse_rows(text, path)) is None:
            raise
    cameras = cameras_in(tree, source, model)
    if cameras or (is_document and isinstance(tree, dict)):
        return cameras
    return cameras_in(parse_rows(text, path), source, model)


def _ost_model(camera: CameraCalibration, model: str) -> CameraCalibration:
    """The format names no model. ROS's calibrator writes four coefficients only for a fisheye."""
    if len(camera.distortion) != 4 or model != AUTO:
        return camera
    remark = (
        f"{camera.source} has four coefficients, so it was read as a fisheye (equidistant). If it "
        "is not a fisheye, give --lens-model plumb_bob."
    )
    return replace(camera, model="equidistant", remarks=(remark,))


def _chosen(offered: list[CameraCalibration], camera: str, notes: list[str]) -> CameraCalibration:
    named = _named(offered, camera)
    pictorial = [one for one in offered if "depth" not in one.names[0].lower()]
    chosen = (named or _named(offered, USUAL_NAME) or pictorial or offered)[0]
    if len(offered) > 1 and len(named) != 1:
        notes.append(
            f"{chosen.source} holds {len(offered)} cameras and none is named for {camera}, so"
            f" {chosen.names[0]} was used. If that is wrong, give a file with the right one alone."
        )
    return chosen


def _named(offered: list[CameraCalibration], camera: str) -> list[CameraCalibration]:
    """The calibrations whose topic, or failing that whose name, is a part of `camera`'s path."""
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
