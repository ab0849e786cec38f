"""A folder of still views, each a cloud file and an image file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.folder_files import sensor_files
from calib_nodes.recordings.pairing import pair_up
from calib_nodes.recordings.recording import Selection
from calib_nodes.recordings.view_files import view_pixels, view_scan
from calib_nodes.sensors.camera_calibration import UNCALIBRATED, is_rectified
from calib_nodes.sensors.cloud_units import check_metres
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.intrinsics_files import calibrations_for
from calib_nodes.sensors.settings import AUTO
from calib_nodes.sensors.spinning import SpinRecovery
from calib_nodes.sensors.stamps import SECOND_NS
from calib_nodes.text.files import MAX_DOCUMENT_BYTES, read_bytes

INTRINSICS_NAMES = (
    *("camera.yaml", "camera.yml", "camera_info.yaml", "intrinsics.yaml", "ost.yaml"),
    *("camera.json", "intrinsics.json", "ost.txt"),
)


class PairFolder:
    is_drive = False
    tf_tree = ()

    def __init__(self, path: Path, selection: Selection) -> None:
        self.notes: list[str] = []
        self.cameras = ["camera"] if selection.cameras else []
        self._selection = selection
        clouds, images = sensor_files(path, selection)
        found = pair_up(path, clouds, images)
        self.pairs = found.pairs
        self.pairing = [f"by {found.rule}"] + [
            f"{pair.name}: {pair.cloud.relative_to(path)} + {pair.image.relative_to(path)}"
            for pair in self.pairs
        ]
        self.frame_count = len(self.pairs) * (1 + len(self.cameras))
        self._note_unpaired([*clouds, *images])
        first = view_scan(self.pairs[0].cloud, selection, self.notes)
        self.lidars = (first.frame,)
        if selection.sensors.cloud_unit == AUTO:
            check_metres(first, self.pairs[0].cloud)
        if self.cameras:
            self._read_lens(path, selection)

    def frames(self) -> Iterator[Scan | Image]:
        """The views have no times, so they are stamped a second apart."""
        spin = SpinRecovery(with_times=False)
        for index, pair in enumerate(self.pairs):
            scan = view_scan(pair.cloud, self._selection, self.notes)
            scan = replace(scan, stamp_ns=index * SECOND_NS)
            if scan.frame != self.lidars[0]:
                raise InputError(
                    f"{pair.cloud} is of the lidar {scan.frame}, and the first of {self.lidars[0]}:"
                    " remove that pair"
                )
            if not len(scan.points):
                raise InputError(f"{pair.cloud} holds no valid point: remove that pair")
            yield replace(spin.complete(scan), time_s=None, name=pair.name)
            if self.cameras:
                pixels, intrinsics = view_pixels(pair.image), self._intrinsics
                if pixels.size != (intrinsics.width, intrinsics.height):
                    raise InputError(f"{pair.image} is not the size of the other images: remove it")
                yield Image(scan.stamp_ns, "camera", intrinsics, pixels, name=pair.name)

    def _note_unpaired(self, files: list[Path]) -> None:
        used = {file for pair in self.pairs for file in (pair.cloud, pair.image)}
        folders = {file.parent for file in used}
        alone = [file.name for file in files if file not in used and file.parent in folders]
        if alone:
            self.notes.append(
                f"{len(alone)} file(s) with no partner were left out, such as {min(alone)}."
            )

    def _read_lens(self, path: Path, selection: Selection) -> None:
        image, model = self.pairs[0].image, selection.sensors.lens_model
        folders = dict.fromkeys(pair.image.parent for pair in self.pairs)
        own = list(filter(None, (intrinsics_file(path, folder) for folder in folders)))
        if len(set(own)) > 1:
            _check_one_camera(path, own)
        files = selection.intrinsics or own[:1]
        calibration = UNCALIBRATED
        if files:
            (calibration,) = calibrations_for(files, [image.parent.name], self.notes, model)
        calibration = calibration.unless_blank()
        rectified = is_rectified(image.parent.name)
        self._intrinsics = calibration.intrinsics(view_pixels(image).size, rectified)
        self.notes += calibration.notes(rectified)
        self.unknown_lenses = {"camera": self._intrinsics} if calibration is UNCALIBRATED else {}


def intrinsics_file(path: Path, image_folder: Path) -> Path | None:
    between = [path / up for up in image_folder.relative_to(path).parents]
    for folder in (image_folder, *between, path.resolve().parent):
        for name in INTRINSICS_NAMES:
            if (folder / name).is_file():
                return folder / name
    return None


def _check_one_camera(path: Path, files: list[Path]) -> None:
    """Subfolders with different lenses are different cameras, and not the views of one."""
    by_content = {read_bytes(file, MAX_DOCUMENT_BYTES): file for file in files}
    if len(by_content) > 1:
        folders = ", ".join(str(file.parent) for file in list(by_content.values())[:6])
        raise InputError(f"{path} holds cameras with different intrinsics: give one of {folders}")
