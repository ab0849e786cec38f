"""Tells what kind of recording a path is, and opens it."""

from dataclasses import replace
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag, bag_files, is_bag
from calib_nodes.recordings.bag_recording import BagRecording
from calib_nodes.recordings.bag_views import are_snapshots, bag_for_each_view, photo_for_each_pose
from calib_nodes.recordings.cloud_folder import CloudFolder
from calib_nodes.recordings.file_names import natural_order
from calib_nodes.recordings.folder_files import sensor_files
from calib_nodes.recordings.kitti import KittiDrive, is_kitti
from calib_nodes.recordings.pairs import PairFolder
from calib_nodes.recordings.recording import Recording, Selection
from calib_nodes.recordings.topic_choice import camera_topics

EVERYTHING = Selection()


def open_recording(path: Path, selection: Selection = EVERYTHING) -> Recording:
    """Whatever would stop a run and shows in the first frames is raised here."""
    try:
        inside = recordings_in(Path(path))
        may_be_views = len(inside) > 1 and selection.cameras and all(map(is_bag, inside))
        if may_be_views and (views := bag_for_each_view(inside, selection)):
            return views
        path = locate(Path(path))
        if is_bag(path):
            return _bag_recording(Bag(path), selection)
        if is_kitti(path):
            return KittiDrive(path, selection)
        if path.is_dir():
            return PairFolder(path, selection)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    raise InputError(
        f"{path} is not a recording: give a bag, a KITTI drive, or a folder of clouds and images"
    )


def _bag_recording(bag: Bag, selection: Selection) -> Recording:
    if not selection.cameras:
        return BagRecording(bag, selection)
    files = sorted(bag_files(bag.path), key=natural_order)
    if are_snapshots(bag) and (views := bag_for_each_view(files, selection)):
        return views
    recording = BagRecording(bag, selection)
    return photo_for_each_pose(recording) or recording


def locate(path: Path) -> Path:
    """The recording that a user means, who may name its metadata or the folder around it."""
    if not path.exists():
        raise InputError(f"{path} does not exist: check the path")
    if path.name == "metadata.yaml":
        return path.parent
    inside = recordings_in(path)
    if len(inside) > 1:
        names = ", ".join(folder.name for folder in inside[:8])
        raise InputError(f"{path} holds several recordings ({names}): give one of them")
    return inside[0] if inside else path


def recordings_in(path: Path) -> list[Path]:
    """The bags and drives in a folder that is itself neither."""
    if not path.is_dir() or is_bag(path) or is_kitti(path):
        return []
    inside = (p for p in path.iterdir() if p.is_dir() and (is_bag(p) or is_kitti(p)))
    return sorted(inside, key=natural_order)


def open_rig(path: Path, selection: Selection) -> Recording:
    """With every lidar, and with cameras only if there are some."""
    selection = replace(selection, several_lidars=True)
    try:
        if len(recordings_in(path)) > 1 or selection.images or selection.intrinsics:
            return open_recording(path, selection)
        path = locate(path)
        if is_bag(path):
            selection = replace(selection, cameras=bool(camera_topics(Bag(path))))
        elif path.is_dir() and not is_kitti(path):
            clouds, images = sensor_files(path, selection)
            if clouds and not images:
                return CloudFolder(path, clouds, selection)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    return open_recording(path, selection)
