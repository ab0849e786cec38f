"""Replaces CameraInfo's lens with a refined result's, since that result is valid with no other."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.recordings.recording import (
    Recording,
    WrappedRecording,
    check_has_lens,
    unknown_lenses,
)
from calib_nodes.sensors.frames import Image, Scan
from calib_nodes.solver.calibration import Transform

SAME_LENS_PX = 0.1


class SavedLens:
    def __init__(self, refined: Intrinsics | None) -> None:
        self._refined = refined
        self._latest: tuple[Intrinsics, Intrinsics] | None = None
        # Empty while CameraInfo agrees with the file.
        self.note = ""

    def applied(self, image: Image) -> Image:
        if self._refined is None:
            return image
        if self._latest is None or self._latest[0] is not image.intrinsics:
            self._latest = image.intrinsics, self._in_place_of(image.intrinsics)
        return replace(image, intrinsics=self._latest[1])

    def _in_place_of(self, given: Intrinsics) -> Intrinsics:
        saved = self._refined
        assert saved is not None
        if (saved.width, saved.height) != (given.width, given.height):
            raise InputError(
                f"the refined lens is for images of {saved.width}x{saved.height}, and these are "
                f"{given.width}x{given.height}: use calibration.yaml, or calibrate at this size"
            )
        if given.origin == "unknown":
            return saved
        size = np.array([given.width, given.height])
        pixels = np.stack(np.meshgrid(*np.linspace(0.1 * size, 0.9 * size, 5).T), axis=-1)
        apart_px = np.linalg.norm(saved.project(given.unproject(pixels)) - pixels, axis=-1).max()
        self.note = bool(apart_px > SAME_LENS_PX) * (
            f"The file's refined lens is used, and CameraInfo differs from it by up to "
            f"{apart_px:.1f} px: whatever projects with CameraInfo needs that lens installed."
        )
        return replace(saved, T_camera_rectified=given.T_camera_rectified)


class WithSavedLenses(WrappedRecording):
    """The same recording, with the saved lenses as its images' intrinsics."""

    def __init__(self, recording: Recording, rows: Mapping[str, Transform]) -> None:
        super().__init__(recording)
        for camera in (camera for camera, row in rows.items() if row.refined_lens is None):
            check_has_lens(recording, camera)
        self.unknown_lenses = {c: v for c, v in unknown_lenses(recording).items() if c not in rows}
        self.lenses = {camera: SavedLens(row.refined_lens) for camera, row in rows.items()}

    def frames(self) -> Iterator[Scan | Image]:
        for frame in self._recording.frames():
            lens = self.lenses.get(frame.frame)
            yield lens.applied(frame) if lens and isinstance(frame, Image) else frame
