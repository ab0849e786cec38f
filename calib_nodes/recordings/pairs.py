"""A folder of still views: clouds and images paired by file stem."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.recordings.recording import Selection
from calib_nodes.sensors.camera_calibration import is_rectified
from calib_nodes.sensors.cloud_files import READERS, read_cloud
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.intrinsics_files import calibrations_for
from calib_nodes.sensors.pixels import IMAGE_SUFFIXES, read_pixels
from calib_nodes.sensors.spinning import SpinRecovery
from calib_nodes.sensors.stamps import SECOND_NS

INTRINSICS_NAMES = ("camera.yaml", "camera.yml", "camera_info.yaml", "intrinsics.yaml", "ost.yaml")

Files = dict[str, Path]


class PairFolder:
    is_drive = False
    lidars = ("lidar",)
    tf_tree = ()

    def __init__(self, path: Path, selection: Selection) -> None:
        self.notes: list[str] = []
        self.cameras = ["camera"] if selection.cameras else []
        clouds, images = _paired_folders(path, selection)
        stems = sorted(clouds.keys() & images.keys())
        self.pairs = [(clouds[stem], images[stem]) for stem in stems]
        self.frame_count = len(stems) * (1 + len(self.cameras))
        alone = [files[stem].name for files in (clouds, images) for stem in files.keys() - stems]
        if alone:
            self.notes.append(
                f"{len(alone)} file(s) with no partner of the same stem were left out, such as"
                f" {min(alone)}."
            )
        if self.cameras:
            image = self.pairs[0][1]
            files = selection.intrinsics or [_intrinsics_file(path, image.parent)]
            (self._calibration,) = calibrations_for(files, [image.parent.name], self.notes)
            self._rectified = is_rectified(image.parent.name)
            self._intrinsics = self._calibration.intrinsics(
                read_pixels(image).size, self._rectified
            )

    def frames(self) -> Iterator[Scan | Image]:
        """The views have no times, so they are stamped a second apart."""
        spin = SpinRecovery(with_times=False)
        for index, (cloud, image) in enumerate(self.pairs):
            scan = read_cloud(cloud, index * SECOND_NS)
            if not len(scan.points):
                raise InputError(f"{cloud} holds no valid point: remove that pair")
            yield replace(spin.complete(scan), time_s=None, name=image.stem)
            if self.cameras:
                pixels, intrinsics = read_pixels(image), self._intrinsics
                if pixels.size != (intrinsics.width, intrinsics.height):
                    raise InputError(f"{image} is not the size of the other images: remove it")
                yield Image(scan.stamp_ns, "camera", intrinsics, pixels, name=image.stem)


def _paired_folders(path: Path, selection: Selection) -> tuple[Files, Files]:
    """The folder's own pairs, else those of one subfolder, else those between two."""
    folders = [path, *sorted(p for p in path.iterdir() if p.is_dir() and p.name[0] != ".")]
    clouds = {f: _files(f, READERS) for f in _narrowed(folders, selection.points)}
    images = {f: _files(f, IMAGE_SUFFIXES) for f in _narrowed(folders, selection.images)}
    matches = [(c, i) for c in clouds for i in images if clouds[c].keys() & images[i].keys()]
    matches = [m for m in matches if m == (path, path)] or (
        [(c, i) for c, i in matches if c == i] or matches
    )
    if len(matches) == 1:
        return clouds[matches[0][0]], images[matches[0][1]]
    if matches:
        options = "; ".join(f"--points {c.name} --image {i.name}" for c, i in matches[:6])
        raise InputError(f"{path} has several sets of pairs: choose one of {options}")
    counts = [sum(map(len, found.values())) for found in (clouds, images)]
    if any(counts):
        raise InputError(
            f"{path} has {counts[0]} cloud(s) and {counts[1]} image(s), but no pair with one stem:"
            " name them like 00.pcd and 00.png"
        )
    raise InputError(
        f"{path} holds no recording: give a bag, a KITTI drive, or a folder of clouds and images"
    )


def _narrowed(folders: list[Path], asked: tuple[str, ...]) -> list[Path]:
    """In a folder of pairs, --points and --image name subfolders."""
    chosen = [folder for folder in folders if folder.name in {Path(name).name for name in asked}]
    if asked and not chosen:
        raise InputError(f"{folders[0]} has no subfolder {asked[0]}: name one, or leave it out")
    return chosen or folders


def _files(folder: Path, suffixes: Collection[str]) -> Files:
    """By stem. Where one has several files, the suffix listed first wins."""
    files = [file for file in folder.glob("*") if not file.name.startswith(".")]
    return {
        file.name[: -len(suffix)].removesuffix(".pcd"): file
        for suffix in reversed(list(suffixes))
        for file in files
        if file.suffix.lower() == suffix
    }


def _intrinsics_file(path: Path, image_folder: Path) -> Path:
    for folder in (image_folder, path, path.resolve().parent):
        for name in INTRINSICS_NAMES:
            if (folder / name).is_file():
                return folder / name
    raise InputError(
        f"there is no camera.yaml in {path} or above it: give the camera's calibration file with"
        " --intrinsics"
    )
