"""The body's pose at any instant: one cubic B-spline for its rotation, and one for its position.

The rotation is the normalised blend of quaternions. While neighbouring control points are a few
degrees apart, a small rotation of one turns the body by its basis weight, as for the position.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import Band
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.poses import dots, pose, quaternion, unit
from calib_nodes.geometry.trajectory import Trajectory

# The control points' steps: small rotations about the world's axes, and shifts along them.
ROTATIONS, POSITIONS = Key("control rotations"), Key("control positions")
# A chassis vibrates at up to about 10 Hz. That turns a sensor's rays far, but hardly moves it.
ROTATION_STEP_S, POSITION_STEP_S = 1 / 30, 1 / 10
# The knot spacing of the vibration that an IMU measures between the main knots.
VIBRATION_STEP_S = ROTATION_STEP_S / 12
BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, eq=False)
class Curve:
    """A uniform cubic B-spline, evaluated at `times_s`."""

    controls: Array
    step_s: float
    times_s: Array

    @cached_property
    def first(self) -> Array:
        """For each instant, the index of the first of its four control points."""
        return (self.times_s / self.step_s).astype(np.intp).clip(0, len(self.controls) - 4)

    @cached_property
    def weights(self) -> Array:
        u = self.times_s / self.step_s - self.first
        return np.column_stack([u**0, u, u * u, u * u * u]) @ BASIS

    def values(self) -> Array:
        return self._blended(self.weights)

    def rates(self) -> Array:
        u = self.times_s / self.step_s - self.first
        return self._blended(np.column_stack([u**0, 2 * u, 3 * u * u]) @ BASIS[1:] / self.step_s)

    def jacobian(self, by_value: Array) -> Band:
        """The Jacobian for the control points, from that for the value: (instants, rows, 3)."""
        spread = np.einsum("nk,nri->nrki", self.weights, by_value)
        return Band(3 * self.first.repeat(by_value.shape[1]), spread.reshape(-1, 12))

    def _blended(self, weights: Array) -> Array:
        near = self.controls.take(self.first[:, None] + np.arange(4), axis=0)
        return np.einsum("nk,nki->ni", weights, near)


class Poses:
    """T_world_body at some instants."""

    def __init__(self, rotation: Curve, position: Curve, vibration: Curve | None = None) -> None:
        self._rotation, self._position, self._vibration = rotation, position, vibration
        self._quaternions = quaternions = unit(rotation.values())
        self.positions = position.values()
        if vibration is not None:
            turns, shifts = np.hsplit(vibration.values(), 2)
            quaternions, self.positions = _turned(quaternions, turns), self.positions + shifts
        self.R = _matrices(quaternions)

    @property
    def T(self) -> Array:
        return pose(self.R, self.positions)

    @cached_property
    def velocities(self) -> Array:
        """The angular and linear velocities (n, 6), in the world's axes."""
        turning = 2 * _product(self._rotation.rates(), self._quaternions * [-1, -1, -1, 1])
        smooth = np.hstack([turning[:, :3], self._position.rates()])
        return smooth if self._vibration is None else smooth + self._vibration.rates()

    def to_world(self, vectors: Array) -> Array:
        return np.einsum("nij,nj->ni", self.R, vectors)

    def to_body(self, vectors: Array) -> Array:
        return np.einsum("nji,nj->ni", self.R, vectors)

    def jacobians(self, by_pose: Array) -> dict[Key, Band]:
        """The Jacobians for the control points.

        `by_pose` (instants, rows, 6) is that for a rotation about the body and a translation.
        """
        return {
            ROTATIONS: self._rotation.jacobian(by_pose[..., :3]),
            POSITIONS: self._position.jacobian(by_pose[..., 3:]),
        }


@dataclass(frozen=True, eq=False)
class Spline:
    """Times are in seconds from `start_ns`, on the body's clock."""

    start_ns: int
    duration_s: float
    quaternions: Array
    positions: Array
    position_step_s: float = field(default=POSITION_STEP_S, kw_only=True)
    # Control points of small added rotations and translations, in world axes. They are not
    # estimated.
    vibration: Array | None = field(default=None, kw_only=True)

    @classmethod
    def along(
        cls, track: Trajectory, start_ns: int, end_ns: int, with_imu: bool = False
    ) -> "Spline":
        """A spline whose control points are the track's poses, so it smooths the track slightly.

        An accelerometer measures vibration, so `with_imu` gives the position the rotation's knots.
        """
        position_step_s = ROTATION_STEP_S if with_imu else POSITION_STEP_S
        duration_s = (end_ns - start_ns) / 1e9

        def controls(step_s: float) -> Array:
            times_s = step_s * np.arange(-1, int(duration_s / step_s) + 3)
            return track.at(start_ns + np.rint(1e9 * times_s).astype(np.int64))

        turns = quaternion(controls(ROTATION_STEP_S)[:, :3, :3])
        # q and -q are the same rotation, but blending needs neighbours of the same sign.
        turns[1:] *= np.cumprod(np.where(dots(turns[1:], turns[:-1]) < 0, -1, 1))[:, None]
        positions = controls(position_step_s)[:, :3, 3]
        return cls(start_ns, duration_s, turns, positions, position_step_s=position_step_s)

    @property
    def sizes(self) -> dict[Key, int]:
        return {ROTATIONS: 3 * len(self.quaternions), POSITIONS: self.positions.size}

    def seconds(self, stamps_ns: Array) -> Array:
        return (stamps_ns - self.start_ns) / 1e9

    def at(self, times_s: Array) -> Poses:
        return Poses(
            Curve(self.quaternions, ROTATION_STEP_S, times_s),
            Curve(self.positions, self.position_step_s, times_s),
            None if self.vibration is None else Curve(self.vibration, VIBRATION_STEP_S, times_s),
        )

    @property
    def knot_times_s(self) -> Array:
        """The rotation spline's knot times. Knot k blends the control points k, k + 1 and k + 2."""
        return ROTATION_STEP_S * np.arange(len(self.quaternions) - 2)

    def at_knots_jacobians(self, first: Array, by_poses: Array) -> dict[Key, Band]:
        """The Jacobians of residuals that each depend on consecutive knots, in a spline `with_imu`.

        `by_poses` is (runs, knots in a run, rows, 6), as in `Poses.jacobians`.
        """
        length, count = by_poses.shape[1:3]
        weights = sum(BASIS[0, k] * np.eye(length, length + 2, k) for k in range(3))
        spread = np.einsum("kc,nkri->nrci", weights, by_poses)
        return {
            key: Band(3 * first.repeat(count), part.reshape(-1, 3 * (length + 2)))
            for key, part in ((ROTATIONS, spread[..., :3]), (POSITIONS, spread[..., 3:]))
        }

    def control_turns(self) -> Array:
        """The rotation vector from each control rotation to the next, in the world's axes."""
        return 2 * _product(self.quaternions[1:], self.quaternions[:-1] * [-1, -1, -1, 1])[:, :3]

    def moved(self, turns: Array, shifts: Array) -> "Spline":
        quaternions = _turned(self.quaternions, turns.reshape(-1, 3))
        return replace(
            self, quaternions=quaternions, positions=self.positions + shifts.reshape(-1, 3)
        )

    def sampled(self) -> Trajectory:
        times_s = np.arange(0, self.duration_s, ROTATION_STEP_S)
        stamps_ns = self.start_ns + np.rint(1e9 * times_s).astype(np.int64)
        return Trajectory(stamps_ns, self.at(times_s).T)


def _turned(quaternions: Array, turns: Array) -> Array:
    """Applies small rotations about the world's axes."""
    return unit(_product(np.column_stack([turns / 2, np.ones(len(turns))]), quaternions))


def _product(left: Array, right: Array) -> Array:
    (a, b, c, s), (x, y, z, w) = left.T, right.T
    return np.column_stack(
        [
            s * x + a * w + b * z - c * y,
            s * y + b * w + c * x - a * z,
            s * z + c * w + a * y - b * x,
            s * w - a * x - b * y - c * z,
        ]
    )


def _matrices(quaternions: Array) -> Array:
    """`quaternion_matrix` written out, which is several times faster for many quaternions."""
    x, y, z, w = np.ascontiguousarray(quaternions.T) * 2**0.5
    rows = [
        [1 - y * y - z * z, x * y - z * w, x * z + y * w],
        [x * y + z * w, 1 - x * x - z * z, y * z - x * w],
        [x * z - y * w, y * z + x * w, 1 - x * x - y * y],
    ]
    return np.array(rows).transpose(2, 0, 1)
