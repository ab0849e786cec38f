"""What every kind of input looks like to the rest of the program."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.sensors.imu import ImuReading
from calib_nodes.sensors.settings import UNSTATED, SensorSettings


@dataclass(frozen=True)
class Selection:
    """The user's choice of sensors. Whatever is left empty is found."""

    points: tuple[str, ...] = ()
    images: tuple[str, ...] = ()
    intrinsics: tuple[Path, ...] = ()
    # The mount methods need no camera, and boresight takes several lidars.
    cameras: bool = True
    several_lidars: bool = False
    sensors: SensorSettings = UNSTATED
    # The topics of IMUs, and of 2D lidars beside a 3D one. None takes none, and () takes all.
    imus: tuple[str, ...] | None = None
    scanners: tuple[str, ...] | None = None


class Recording(Protocol):
    @property
    def lidars(self) -> Sequence[str]:
        """The chosen lidars' frames, as in `Scan.frame`. Each is distinct; 2D ones come last."""

    @property
    def cameras(self) -> Sequence[str]:
        """The chosen cameras' frames, as in `Image.frame`. Each is distinct."""

    @property
    def is_drive(self) -> bool:
        """False for still views, whose scan and image pair up by `name`."""

    @property
    def frame_count(self) -> int:
        """About how many frames `frames` yields, for a progress bar."""

    @property
    def tf_tree(self) -> Sequence[FixedJoint]:
        """The recorded static transforms. They name frames, and never steer an estimate."""

    @property
    def notes(self) -> Sequence[str]:
        """Sentences on what was odd about the input. Complete once it has been read through."""

    def frames(self) -> Iterator[Scan | Image]:
        """All frames in order of arrival, streamed. Each call starts from the beginning."""


def unknown_lenses(recording: Recording) -> Mapping[str, Intrinsics]:
    """The cameras that come with no intrinsics, each with the guess that its images carry."""
    return getattr(recording, "unknown_lenses", {})


def scanners_of(recording: Recording) -> Sequence[str]:
    """Those of a bag's `lidars` that are 2D."""
    return getattr(recording, "scanners", ())


def imus_of(recording: Recording) -> Sequence[str]:
    """The chosen IMUs' frames. Only a bag of a drive has any."""
    return getattr(recording, "imus", ())


def imu_readings(recording: Recording) -> Iterator[ImuReading]:
    """Those of all chosen IMUs, in order of arrival."""
    return getattr(recording, "readings", lambda: iter(()))()


def left_out(recording: Recording) -> Sequence[Diagnostic]:
    """A note on each IMU and 2D lidar that was not chosen."""
    return getattr(recording, "left_out", ())


def check_has_lens(recording: Recording, camera: str) -> None:
    if camera in unknown_lenses(recording):
        raise InputError(
            f"{camera} has no intrinsics: give its calibration file with --intrinsics. `calib "
            "run` and `calib lens` can estimate the intrinsics, and write that file"
        )


class WrappedRecording:
    """The same recording, but for what a subclass defines."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording

    def __getattr__(self, name: str) -> Any:
        return getattr(self._recording, name)
