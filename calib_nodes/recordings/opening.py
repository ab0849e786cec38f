"""Tells what kind of recording a path is, and opens it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag, bag_files, is_bag
from calib_nodes.recordings.bag_recording import BagRecording
from calib_nodes.recordings.bag_views import are_snapshots, bag_for_each_view, photo_for_each_pose
from calib_nodes.recordings.cloud_folder import CloudFolder
from calib_nodes.recordings.file_names import natural_order
from calib_nodes.recordings.filmed import FilmedRecording
from calib_nodes.recordings.folder_files import check_none_is_raw, sensor_files
from calib_nodes.recordings.kitti import KittiDrive, is_kitti
from calib_nodes.recordings.pairs import PairFolder, intrinsics_file
from calib_nodes.recordings.recording import Recording, Selection, imus_of
from calib_nodes.recordings.topic_choice import camera_topics
from calib_nodes.sensors.video import is_video_file

EVERYTHING = Selection()
NO_IMU = "an IMU is calibrated from a bag in which the rig moves: give one, or leave out --imu"


def open_recording(path: Path, selection: Selection = EVERYTHING) -> Recording:
    """Raises any fault that the first frames show, so that a run does not fail late."""
    recording = _opened(path, selection)
    if selection.imus is not None and not imus_of(recording):
        raise InputError(NO_IMU)
    return recording


def _opened(path: Path, selection: Selection) -> Recording:
    try:
        if selection.cameras and (apart := _with_pictures_apart(Path(path), selection)):
            return apart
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
    check_none_is_raw([path])
    if is_video_file(path):
        raise InputError(f"{path} is a camera's video: give the lidar's bag, and this with --image")
    raise InputError(
        f"{path} is not a recording: give a bag, a KITTI drive, or a folder of clouds and images"
    )


def _with_pictures_apart(path: Path, selection: Selection) -> Recording | None:
    """Bags of the lidar, whose camera saved files of its own. None for any other input."""
    named = [file for name in selection.images if (file := _video_named(path, name))]
    if named and len(named) < len(selection.images):
        raise InputError(
            "--image names both video files and topics: use only one of the two in a run"
        )
    if named and len(recordings_in(path)) < 2 and is_bag(located := locate(path)):
        return FilmedRecording(Bag(located), named, selection)
    bags, pictures = _bags_and_pictures(path, selection)
    if not pictures:
        return None
    # One video goes with all parts of a split bag, and one bag with each camera's video.
    is_one_bag = len(bags) == 1 or (
        len(pictures) == 1 and bags == sorted(bag_files(path), key=natural_order)
    )
    if is_one_bag and all(map(is_video_file, pictures)):
        return FilmedRecording(Bag(bags[0] if len(bags) == 1 else path), pictures, selection)
    return PairFolder(path, selection)


def _bags_and_pictures(path: Path, selection: Selection) -> tuple[list[Path], list[Path]]:
    """Both empty unless the folder has bags with no camera, and images or videos beside them."""
    if not path.is_dir() or is_kitti(path):
        return [], []
    # Faults are reported later, by the reader for the folder's kind.
    with suppress(InputError):
        bags, pictures = sensor_files(path, replace(selection, points=()))
        if pictures and bags and is_bag(bags[0]) and not camera_topics(Bag(bags[0])):
            return bags, pictures
    return [], []


def _video_named(path: Path, name: str) -> Path | None:
    return next(filter(is_video_file, (Path(name), path / name)), None)


def _bag_recording(bag: Bag, selection: Selection) -> Recording:
    if not selection.cameras:
        return BagRecording(bag, selection)
    files = sorted(bag_files(bag.path), key=natural_order)
    if are_snapshots(bag) and (views := bag_for_each_view(files, selection)):
        return views
    recording = BagRecording(bag, selection)
    return photo_for_each_pose(recording) or recording


def locate(path: Path) -> Path:
    """The recording's own path, given that, its metadata.yaml, or the folder around it."""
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
        # A stray screenshot beside a bag of lidars is no camera: it has no lens file.
        if _bags_and_pictures(path, selection)[1] and intrinsics_file(path, path):
            return open_recording(path, selection)
        path = locate(path)
        if is_bag(path):
            selection = replace(selection, cameras=bool(camera_topics(Bag(path))))
        elif path.is_dir() and not is_kitti(path):
            clouds, images = sensor_files(path, selection)
            if clouds and not images and selection.imus is not None:
                raise InputError(NO_IMU)
            if clouds and not images:
                return CloudFolder(path, clouds, selection)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    return open_recording(path, selection)
