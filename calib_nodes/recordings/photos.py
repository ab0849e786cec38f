"""Each camera's pictures of a board, with no lidar: from a folder, a video or a bag."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from pathlib import Path

import cv2

from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.recordings.bag import Bag, is_bag
from calib_nodes.recordings.camera_choice import cameras_alone
from calib_nodes.recordings.file_names import numbers, series, stem
from calib_nodes.recordings.folder_files import sensor_files
from calib_nodes.recordings.opening import locate
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.standstill import same_picture
from calib_nodes.recordings.view_files import view_pixels
from calib_nodes.sensors.camera_calibration import UNCALIBRATED
from calib_nodes.sensors.frames import Image
from calib_nodes.sensors.image_messages import ImageDecoder
from calib_nodes.sensors.video import VideoFile, is_video_file

MAX_PHOTOS, MIN_SERIES = 60, 3
# Of a stream, the steadiest image of each window is taken.
WINDOW_NS, SAME_INSTANT_NS = 700_000_000, 100_000_000
# A picture is steady if under this fraction of its pixels has changed by so many grey levels.
STANDING_SHARE, CHANGED_LEVELS = 0.002, 12
# Once so many pictures are steady, the others are dropped: blur and a rolling shutter bend a board.
ENOUGH_STANDING = 8

Streams = Mapping[str, Callable[[], Iterable[Image]]]


def open_photos(path: Path, selection: Selection, notes: list[str]) -> dict[str, list[Image]]:
    """By camera. Images that were taken together have one `name`."""
    try:
        path = locate(path)
        if is_bag(path):
            bag = Bag(path)
            cameras = cameras_alone(bag, selection, notes)
            return steady_photos({c.frame: partial(_in_bag, bag, c.topic) for c in cameras})
        if is_video_file(path):
            return steady_photos({"camera": partial(_in_video, path)})
        if not path.is_dir():
            raise InputError(f"{path} is one file: give a folder of images, a video or a bag")
        files = _files_by_camera(path, selection)
        if all(len(own) == 1 and is_video_file(own[0]) for own in files.values()):
            return steady_photos({name: partial(_in_video, own[0]) for name, own in files.items()})
        return _in_files(files)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None


def steady_photos(streams: Streams) -> dict[str, list[Image]]:
    """What every camera saw at the instants at which any saw something new, and steadily."""
    own = {camera: _steady(stream()) for camera, stream in streams.items()}
    if len(own) == 1:
        return {c: [replace(i, name=str(i.stamp_ns)) for i in images] for c, images in own.items()}
    instants_ns: list[int] = []
    for stamp_ns in (image.stamp_ns for images in own.values() for image in images):
        if all(abs(stamp_ns - other) > WINDOW_NS for other in instants_ns):
            instants_ns.append(stamp_ns)
    return {camera: _nearest(stream(), instants_ns) for camera, stream in streams.items()}


def spread(images: Sequence[Image]) -> list[Image]:
    return list(images[:: -(-len(images) // MAX_PHOTOS) or 1])


def _steady(images: Iterable[Image]) -> list[Image]:
    kept: list[tuple[float, Image]] = []
    for change, image in _steadiest_of_windows(images):
        if kept and same_picture(kept[-1][1], image, STANDING_SHARE):
            kept[-1] = min(kept[-1], (change, image), key=itemgetter(0))
        else:
            kept.append((change, image))
    standing = [image for change, image in kept if change < STANDING_SHARE]
    return spread(standing if len(standing) >= ENOUGH_STANDING else [image for _, image in kept])


def _steadiest_of_windows(images: Iterable[Image]) -> list[tuple[float, Image]]:
    """With the share of each that changed. In a long stream the windows grow, to bound memory."""
    kept: list[tuple[float, Image]] = []
    window_ns, start_ns, before = WINDOW_NS, 0, None
    for image in images:
        small, change = image.pixels.gray(8), 1.0
        if before is not None and before.shape == small.shape:
            change = float((cv2.absdiff(small, before) > CHANGED_LEVELS).mean())
        before = small
        if kept and 0 <= image.stamp_ns - start_ns < window_ns:
            kept[-1] = min(kept[-1], (change, image), key=itemgetter(0))
            continue
        if len(kept) == 2 * MAX_PHOTOS:
            pairs = zip(kept[::2], kept[1::2], strict=True)
            kept, window_ns = [min(two, key=itemgetter(0)) for two in pairs], 2 * window_ns
        kept.append((change, image))
        start_ns = image.stamp_ns
    return kept


def _nearest(images: Iterable[Image], instants_ns: Sequence[int]) -> list[Image]:
    found: dict[int, Image] = {}
    for image in images:
        for instant_ns in instants_ns:
            best_ns = found[instant_ns].stamp_ns if instant_ns in found else None
            limit_ns = SAME_INSTANT_NS if best_ns is None else abs(best_ns - instant_ns)
            if abs(image.stamp_ns - instant_ns) < limit_ns:
                found[instant_ns] = replace(image, name=str(instant_ns))
    return list(found.values())


def _in_bag(bag: Bag, topic: str) -> Iterator[Image]:
    decoder = ImageDecoder(topic, UNCALIBRATED)
    for message in bag.messages([topic]):
        yield from decoder.add(message.content, message.arrival_ns)
    yield from decoder.finish()


def _in_video(path: Path) -> Iterator[Image]:
    for time_ns, pixels in VideoFile(path).pictures():
        yield Image(time_ns, "camera", Intrinsics.unknown(*pixels.size), pixels)


def _files_by_camera(path: Path, selection: Selection) -> dict[str, list[Path]]:
    """Unless --image says, a camera is a subfolder, or a series such as `left-0001.png`."""
    groups = [sensor_files(path, Selection(images=(name,)))[1] for name in selection.images]
    if not groups:
        by_folder: dict[Path, list[Path]] = defaultdict(list)
        for file in sensor_files(path, selection)[1]:
            by_folder[file if is_video_file(file) else file.parent].append(file)
        groups = [own for files in by_folder.values() for own in _series_in(files)]
        # A stray picture, such as the board's own drawing, is no camera.
        groups = [g for g in groups if len(g) >= MIN_SERIES or is_video_file(g[0])] or groups[:1]
    if not groups:
        raise InputError(f"{path} holds no image: give a folder of images, a video or a bag")
    if len(groups) == 1:
        return {"camera": groups[0]}
    words = [
        [*files[0].parent.relative_to(path).parts, series(files[0]).replace("[0-9]*", "")]
        for files in groups
    ]
    own_words = [[w for w in own if not all(w in other for other in words)] for own in words]
    names = [(own or [""])[0].strip("-_. ") for own in own_words]
    if len(set(filter(None, names))) < len(names):
        names = [f"camera{k}" for k in range(len(names))]
    return dict(zip(names, groups, strict=True))


def _series_in(files: list[Path]) -> list[list[Path]]:
    """Series are cameras only if they share their numbers."""
    by_series: dict[str, list[Path]] = defaultdict(list)
    for file in files:
        by_series[series(file)].append(file)
    long = [own for own in by_series.values() if len(own) >= MIN_SERIES]
    keys = [set(_view_names(own)) for own in long]
    are_cameras = len(long) > 1 and len(set.intersection(*keys)) > max(map(len, keys)) / 2
    return long if are_cameras else [files]


def _view_names(files: Sequence[Path]) -> list[str]:
    if keys := numbers(files):
        return ["_".join(map(str, key)) for key in keys]
    stems = [stem(file) for file in files]
    return stems if len(set(stems)) == len(stems) else [str(file) for file in files]


def _in_files(files: Mapping[str, Sequence[Path]]) -> dict[str, list[Image]]:
    named = {camera: dict(zip(_view_names(own), own, strict=True)) for camera, own in files.items()}
    names = list(dict.fromkeys(name for own in named.values() for name in own))
    stride = -(-max(map(len, files.values())) // MAX_PHOTOS)
    photos: dict[str, list[Image]] = {camera: [] for camera in files}
    for name in names[::stride]:
        for camera in (camera for camera, own in named.items() if name in own):
            pixels, own = view_pixels(named[camera][name]), photos[camera]
            lens = own[0].intrinsics if own else Intrinsics.unknown(*pixels.size)
            if pixels.size != (lens.width, lens.height):
                raise InputError(
                    f"{named[camera][name]} is not the size of the other images: remove it"
                )
            own.append(Image(0, camera, lens, pixels, name=name))
    return photos
