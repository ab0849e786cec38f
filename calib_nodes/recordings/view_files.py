"""One still view's cloud or image, from a file that may hold many: a bag, or a video."""

from collections import deque
from dataclasses import replace
from itertools import islice
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag, is_bag
from calib_nodes.recordings.bag_recording import BagRecording
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.standstill import MAX_JOINED_SCANS, same_place, scan_at
from calib_nodes.sensors.cloud_files import read_cloud
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.pixels import SizedPixels, read_pixels
from calib_nodes.sensors.stamps import add_note
from calib_nodes.sensors.video import VideoFile, is_video_file


def view_scan(path: Path, selection: Selection, notes: list[str]) -> Scan:
    """Of a bag, the middle. Its first and last quarters may show someone at the keyboard."""
    if not is_bag(path):
        return read_cloud(path, unit=selection.sensors.cloud_unit, notes=notes)
    recording = BagRecording(Bag(path), replace(selection, cameras=False))
    count = sum(1 for _ in recording.scans())
    first, near, last = None, [], None
    for number, last in enumerate(
        islice(recording.scans(), count // 4, count - count // 4), count // 4
    ):
        first = first or last
        near += [last] * (abs(number - count // 2) <= MAX_JOINED_SCANS // 2)
    if first is None or last is None:
        raise InputError(f"{path} holds no valid point: remove that pair")
    if not same_place(first, last):
        raise InputError(
            f"the lidar moves in {path}, so no photograph goes with it: remove that pair"
        )
    for note in recording.notes_without_time:
        add_note(notes, note)
    return replace(scan_at(near, near[len(near) // 2].stamp_ns), arrival_ns=None)


def view_pixels(path: Path) -> SizedPixels:
    """Of a video, the middle picture."""
    if not is_video_file(path):
        return read_pixels(path)
    video = VideoFile(path)
    ((_, pixels),) = deque(islice(video.pictures(), video.count // 2 + 1), maxlen=1)
    return pixels
