"""Where a camera was when it exposed each row of its keyframes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Values
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import unit
from calib_nodes.model.spline import Poses, Spline
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.keys import CLOCK, DRIFT, LENS, POSE, READOUT

# For each keyframe, how much later it was taken than its stamp says.
DELAYS = Key("delays")
# And how much longer its focal length was than the mean, as a share.
ZOOMS = Key("zooms")
STEADY_OFFSETS_S = np.linspace(-0.11, 0.11, 12)


class Exposures(NamedTuple):
    # The body's.
    poses: Poses
    # The camera's place in the world.
    eyes: Array


@dataclass(frozen=True, eq=False)
class CameraPath:
    camera: str
    model: CameraModel
    spline: Spline
    values: Values
    # By keyframe: its stamp on the spline, its time since the clock's drift was zero, its delay.
    stamps_s: Array
    ages_s: Array
    delays_s: Array
    # Directions in the camera's frame across which the body never turns.
    open_axes: Sequence[Array] = ()
    # By keyframe, where the focus hunts.
    zooms: Array | None = None

    @property
    def T_camera_body(self) -> Array:
        return self.value(POSE)

    @property
    def lens(self) -> Intrinsics:
        return self.model.lens(self.value(LENS))

    @property
    def up(self) -> Array:
        """In the world, as the images have it."""
        return self.in_world(np.array([0.0, -1.0, 0.0]))

    def in_world(self, axis: Array) -> Array:
        """The mean direction of one of the camera's axes."""
        R_world_body = self.exposures(np.arange(len(self.stamps_s))).poses.R.mean(axis=0)
        return unit(R_world_body @ (axis @ self.T_camera_body[:3, :3]))

    def value(self, key: Key) -> Array:
        return self.values[key.of(self.camera)]

    def exposures(self, keyframes: Array, pixels: Array | None = None) -> Exposures:
        """With no pixels, of the middle row."""
        phases = 0.0 if pixels is None else self.model.row_phases(pixels)
        poses = self.spline.at(self._middles_s[keyframes] + self.value(READOUT) * phases)
        T = self.T_camera_body
        return Exposures(poses, poses.positions - poses.R @ (T[:3, 3] @ T[:3, :3]))

    def steady_velocities(self) -> Array:
        """(keyframes, 6): the body's, in the world's axes, with its vibration averaged out."""
        times_s = (self._middles_s[:, None] + STEADY_OFFSETS_S).clip(0, self.spline.duration_s)
        return self.spline.at(times_s.ravel()).velocities.reshape(*times_s.shape, 6).mean(axis=1)

    @property
    def _middles_s(self) -> Array:
        return self.stamps_s + self.value(CLOCK) + self.value(DRIFT) * self.ages_s + self.delays_s

    def rays(self, keyframes: Array, pixels: Array) -> tuple[Array, Array]:
        """Their origins and directions in the world."""
        poses, eyes = self.exposures(keyframes, pixels)
        return eyes, poses.to_world(self.lens.unproject(pixels) @ self.T_camera_body[:3, :3])

    def in_camera(self, points: Array, keyframes: Array, pixels: Array | None = None) -> Array:
        poses, eyes = self.exposures(keyframes, pixels)
        return poses.to_body(points - eyes) @ np.ascontiguousarray(self.T_camera_body[:3, :3].T)
