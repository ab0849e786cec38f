"""The platform's path as it was measured, with a spline for its error.

A spline through the poses themselves would need thirty knots a second. The error needs four, so
that a whole drive fits into one adjustment, and a wall seen on two passes is one plane.
"""

from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.model.spline import Curve, Poses, Spline

MIN_KNOT_S, MAX_KNOTS = 0.25, 120
# Poses are worked out at whole ticks, which many returns share, and interpolated between those.
TICK_S = 0.002


@dataclass(frozen=True, eq=False)
class DriftingPath(Spline):
    """The spline is the error: it rotates the measured poses about the body, and shifts them."""

    platform: Platform
    step_s: float
    # Evenly spaced, but only where there are returns.
    knots_s: Array
    # The control points of the platform's smoothed velocity, which gives the time offset's
    # Jacobian. Differentiating the noisy poses would give false motion, and make that offset seem
    # determined.
    speeds: Array

    @classmethod
    def under(cls, platform: Platform, stamps_ns: Array) -> "DriftingPath":
        """A path with zero error, whose knots cover `stamps_ns`."""
        start_ns = int(stamps_ns.min())
        times_s = (stamps_ns - start_ns) / 1e9
        step_s = max(MIN_KNOT_S, len(np.unique(times_s.astype(int))) / MAX_KNOTS)
        knots = np.unique(np.unique((times_s / step_s).astype(int))[:, None] + np.arange(4))
        still = np.tile([0.0, 0, 0, 1], (len(knots), 1)), np.zeros((len(knots), 3))
        path = cls(start_ns, times_s.max(), *still, platform, step_s, step_s * knots, np.zeros(0))
        some = slice(None, None, len(stamps_ns) // (100 * len(knots)) + 1)
        basis = Curve(np.eye(len(knots)), 1.0, path._places(times_s[some])).values()
        return replace(
            path, speeds=np.linalg.lstsq(basis, platform.speeds(stamps_ns[some]), 1e-3)[0]
        )

    def at(self, times_s: Array) -> Poses:
        whole, part = np.divmod(times_s / TICK_S, 1)
        ticks, tick = np.unique(whole, return_inverse=True)
        before, after = (self._matrices((ticks + ahead) * TICK_S) for ahead in (0, 1))
        T = (after - before).take(tick, axis=0) * part[:, None, None] + before.take(tick, axis=0)
        places = self._places(times_s)
        velocities = Curve(self.speeds, 1.0, self._places(ticks * TICK_S)).values()
        return _GivenPoses(*self._curves(places), T, velocities.take(tick, axis=0))

    def _matrices(self, times_s: Array) -> Array:
        T = self.platform.path.at(self.start_ns + np.rint(1e9 * times_s).astype(np.int64))
        error = Poses(*self._curves(self._places(times_s)))
        return np.dstack([error.R @ T[:, :3, :3], T[:, :3, 3] + error.positions])

    def _places(self, times_s: Array) -> Array:
        """Times as fractional knot indices, which skip the gaps that have no returns."""
        return np.interp(times_s, self.knots_s, np.arange(len(self.knots_s)))

    def _curves(self, places: Array) -> tuple[Curve, Curve]:
        return Curve(self.quaternions, 1.0, places), Curve(self.positions, 1.0, places)


class _GivenPoses(Poses):
    """Poses whose values are given directly. The curves serve only for the Jacobians."""

    def __init__(self, rotation: Curve, position: Curve, T: Array, velocities: Array) -> None:
        self._rotation, self._position = rotation, position
        self.R, self.positions, self.velocities = T[..., :3], T[..., 3], velocities
