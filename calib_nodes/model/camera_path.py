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

# For each keyframe, its exposure time minus its stamp, in seconds.
DELAYS = Key("delays")
# For each keyframe, the relative deviation of its focal length from the mean.
ZOOMS = Key("zooms")
STEADY_OFFSETS_S = np.linspace(-0.11, 0.11, 12)


class Exposures(NamedTuple):
    # The body's poses at the exposure times.
    poses: Poses
    # The camera's centres in the world frame.
    eyes: Array


@dataclass(frozen=True, eq=False)
class CameraPath:
    camera: str
    model: CameraModel
    spline: Spline
    values: Values
    # For each keyframe: its stamp in the spline's time, its time since the epoch of the clock
    # drift, and its value of `DELAYS`.
    stamps_s: Array
    ages_s: Array
    delays_s: Array
    # The directions, in the camera's frame, along which the lever arm is unobservable.
    open_axes: Sequence[Array] = ()
    # Each keyframe's value of `ZOOMS`, or None unless the autofocus hunts.
    zooms: Array | None = None

    @property
    def T_camera_body(self) -> Array:
        return self.value(POSE)

    @property
    def lens(self) -> Intrinsics:
        return self.model.lens(self.value(LENS))

    @property
    def up(self) -> Array:
        """The images' mean upward direction (the camera's -y), in the world frame."""
        return self.in_world(np.array([0.0, -1.0, 0.0]))

    def in_world(self, axis: Array) -> Array:
        """Rotates `axis` from the camera's frame into the world, averaged over the keyframes."""
        R_world_body = self.exposures(np.arange(len(self.stamps_s))).poses.R.mean(axis=0)
        return unit(R_world_body @ (axis @ self.T_camera_body[:3, :3]))

    def value(self, key: Key) -> Array:
        return self.values[key.of(self.camera)]

    def exposures(self, keyframes: Array, pixels: Array | None = None) -> Exposures:
        """The poses when each pixel's row was exposed, or the middle row if `pixels` is None."""
        phases = 0.0 if pixels is None else self.model.row_phases(pixels)
        poses = self.spline.at(self._middles_s[keyframes] + self.value(READOUT) * phases)
        T = self.T_camera_body
        return Exposures(poses, poses.positions - poses.R @ (T[:3, 3] @ T[:3, :3]))

    def steady_velocities(self) -> Array:
        """(keyframes, 6): the body's velocity in world axes, with its vibration averaged out."""
        times_s = (self._middles_s[:, None] + STEADY_OFFSETS_S).clip(0, self.spline.duration_s)
        return self.spline.at(times_s.ravel()).velocities.reshape(*times_s.shape, 6).mean(axis=1)

    @property
    def _middles_s(self) -> Array:
        return self.stamps_s + self.value(CLOCK) + self.value(DRIFT) * self.ages_s + self.delays_s

    def rays(self, keyframes: Array, pixels: Array) -> tuple[Array, Array]:
        """The origins and directions of the pixels' rays, in the world frame."""
        poses, eyes = self.exposures(keyframes, pixels)
        return eyes, poses.to_world(self.lens.unproject(pixels) @ self.T_camera_body[:3, :3])

    def in_camera(self, points: Array, keyframes: Array, pixels: Array | None = None) -> Array:
        poses, eyes = self.exposures(keyframes, pixels)
        return poses.to_body(points - eyes) @ np.ascontiguousarray(self.T_camera_body[:3, :3].T)
