"""Still views that were recorded as bags: a bag for each, or one photograph for each pose."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.bag_recording import BagRecording
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.standstill import same_picture, same_place, scan_at
from calib_nodes.sensors.frames import Image, Scan, View
from calib_nodes.sensors.stamps import SECOND_NS, add_note

# Images this far apart are too few to follow motion, or to see a stop by.
PHOTO_INTERVAL_S, MAX_PHOTOS = 1.5, 300
# The lidar must stand still for this long on either side of a photograph.
MARGIN_NS = 400_000_000
# A recording is a drive if less than this fraction of its images was taken standing.
MIN_STILL_SHARE = 0.7
# A stop is found in a stream only if it lasts about this long.
SHORTEST_STOP_NS = 1_500_000_000
SAME_CLOCK_NS = 400_000_000
# The fraction of pixels that change when a board wavers in the hand, and when nothing moves.
WAVERING_SHARE, UNMOVED_SHARE = 0.03, 0.002


class BagViews:
    is_drive = False

    def __init__(
        self, first: BagRecording, views: Sequence[View], rule: str, notes: list[str]
    ) -> None:
        if len(first.cameras) > 1:
            topics = " or ".join(f"--image {camera.topic}" for camera in first.camera_topics)
            raise InputError(f"still views are taken one camera at a time: give {topics}")
        self.lidars, self.cameras, self.tf_tree = first.lidars, first.cameras, first.tf_tree
        self.lidar_topics, self.notes, self.frame_count = first.lidar_topics, notes, 2 * len(views)
        self.pairing = [f"by {rule}", *(f"{v.name}: {_described(v)}" for v in views)]
        self._views, self.unknown_lenses = views, first.unknown_lenses
        self.scanners = first.scanners

    def frames(self) -> Iterator[Scan | Image]:
        for index, view in enumerate(self._views):
            stamp_ns, name = index * SECOND_NS, view.name
            yield replace(view.scan, stamp_ns=stamp_ns, name=name, time_s=None)
            yield replace(view.image, stamp_ns=stamp_ns, name=name)


def bag_for_each_view(paths: Sequence[Path], selection: Selection) -> BagViews | None:
    """None where the bags are no still views of one rig, such as two drives."""
    views: list[View] = []
    first, notes, moved = None, [], []
    for path in paths:
        try:
            recording = BagRecording(Bag(path), selection)
        except InputError as error:
            if first is None and path == paths[-1]:
                raise
            notes.append(f"{path.name} was left out: {error}.")
            continue
        first = first or recording
        if _rig(recording) != _rig(first):
            return None
        view = _whole_bag(recording, path.name if path.is_dir() else path.stem)
        views += [view] if view else []
        moved += [] if view else [path.name]
        if len(moved) > (1 - MIN_STILL_SHARE) * len(paths):
            return None
        for note in recording.notes_without_time:
            add_note(notes, note)
    if first is None or not views:
        return None
    if moved:
        notes.append(f"The rig or the scene moved in {', '.join(moved)}, so that was left out.")
    return BagViews(first, views, "their bags, at the middle of each", notes)


def are_snapshots(bag: Bag) -> bool:
    """Whether its files are separate short bags, one for each view.

    Read as one bag, they would be too short to show a stop, or would repeat stamps.
    """
    spans_ns = np.array(bag.spans_ns)
    if len(spans_ns) < 2:
        return False
    gap_ns = np.median(spans_ns[1:, 0] - spans_ns[:-1, 1])
    are_short = np.median(np.diff(spans_ns)) < SHORTEST_STOP_NS
    return bool(gap_ns < -SAME_CLOCK_NS or (are_short and gap_ns > SECOND_NS))


def photo_for_each_pose(recording: BagRecording) -> BagViews | None:
    """None for a camera that films, or a robot that drives."""
    bag = recording.bag
    count = max(bag.topics[camera.topic].count for camera in recording.camera_topics)
    fewest = min(len(recording.cameras), 2)
    if not fewest <= count <= MAX_PHOTOS or (count - 1) * PHOTO_INTERVAL_S > bag.duration_s:
        return None
    photos = list(recording.images(recording.cameras[0]))
    steps_s = np.diff([photo.stamp_ns for photo in photos]) / SECOND_NS
    if not photos or (len(steps_s) and np.median(steps_s) < PHOTO_INTERVAL_S):
        return None
    still = [view for view in _with_scans(recording, photos, MARGIN_NS) if view]
    if len(still) < MIN_STILL_SHARE * len(photos):
        return None
    # A second photograph of one pose would count its errors twice.
    views = still[:1] + [
        view
        for before, view in pairwise(still)
        if not same_picture(before.image, view.image, UNMOVED_SHARE)
    ]
    rate = f"one image every {np.median(steps_s):.1f} s" if len(steps_s) else "a single image"
    note = (
        f"The camera gives {rate}, too few to follow motion. {len(views)} of its {len(photos)} "
        "images show a new pose with the lidar standing still, and were used as still views."
    )
    return BagViews(recording, views, "their stamps", [*recording.notes_without_time, note])


def _rig(recording: BagRecording) -> list[object]:
    lenses = [c.calibration and c.calibration.K.tolist() for c in recording.camera_topics]
    return [recording.lidars, recording.cameras, lenses]


def _whole_bag(recording: BagRecording, name: str) -> View | None:
    """The view at the bag's middle. Its first and last quarters may show someone walking."""
    count = recording.bag.topics[recording.camera_topics[0].topic].count
    images = islice(recording.images(recording.cameras[0]), count // 4, None, max(count // 4, 1))
    some = list(islice(images, 3)) or list(islice(recording.images(recording.cameras[0]), 1))
    if not some or not all(same_picture(some[0], other, WAVERING_SHARE) for other in some[1:]):
        return None
    middle = some[len(some) // 2]
    reach_ns = max(middle.stamp_ns - some[0].stamp_ns, MARGIN_NS)
    (view,) = _with_scans(recording, [middle], reach_ns)
    if view is None and count == 1 and recording.frame_count == 2:
        # One message of each, as a snapshot tool writes them, belongs together whatever its stamp.
        view = next((View(name, scan, middle) for scan in recording.scans()), None)
    return view and replace(view, name=name)


def _with_scans(
    recording: BagRecording, photos: list[Image], reach_ns: int
) -> Iterator[View | None]:
    """None for a photograph around which the lidar moved, or gave nothing."""
    scans, waiting = recording.scans(), []
    scan = next(scans, None)
    offset_ns = _clock_offset_ns(scan, photos)
    for number, photo in enumerate(sorted(photos, key=lambda photo: photo.stamp_ns), 1):
        at_ns = photo.stamp_ns + offset_ns
        while scan is not None and scan.stamp_ns <= at_ns + reach_ns:
            waiting += [scan] if scan.stamp_ns >= at_ns - reach_ns else []
            scan = next(scans, None)
        waiting = [each for each in waiting if each.stamp_ns >= at_ns - reach_ns]
        stands = waiting and same_place(waiting[0], waiting[-1])
        yield View(f"photo {number}", scan_at(waiting, at_ns), photo) if stands else None


def _clock_offset_ns(scan: Scan | None, photos: list[Image]) -> int:
    """The lidar's stamps less the camera's, judged by arrival times.

    It is zero if the photographs were added to the bag later, as their arrivals then say nothing.
    """
    leads_ns = [photo.stamp_ns - (photo.arrival_ns or photo.stamp_ns) for photo in photos]
    if scan is None or max(leads_ns) - min(leads_ns) > SAME_CLOCK_NS:
        return 0
    offset_ns = scan.stamp_ns - (scan.arrival_ns or scan.stamp_ns) - leads_ns[0]
    return offset_ns if abs(offset_ns) > SAME_CLOCK_NS else 0


def _described(view: View) -> str:
    scan_s, image_s = (frame.stamp_ns / SECOND_NS for frame in (view.scan, view.image))
    return f"the cloud at {scan_s:.3f} s + the image at {image_s:.3f} s"
