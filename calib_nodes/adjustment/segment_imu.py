"""One IMU in one segment: its rows at the spline's knots, gravity, and how its biases wander."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from calib_nodes.adjustment.noise import NOISE, probed, squares_after
from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import BundleEquations
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.problem import Solution
from calib_nodes.estimation.variables import Key, Values
from calib_nodes.factors.imu import UP, Inertial, InertialRows
from calib_nodes.geometry.poses import tangents, unit
from calib_nodes.model.imu_integrals import Integrals
from calib_nodes.model.spline import POSITIONS, ROTATIONS, Spline
from calib_nodes.model.vibration import with_vibration
from calib_nodes.rig.imu_model import BIASES, GRAVITY_M_S2, USUAL_NOISE, WANDER_SIGMAS
from calib_nodes.rig.keys import CLOCK, DRIFT, POSE
from calib_nodes.sensors.imu import ImuSamples

# Two steps across gravity's direction; and the biases less their mean, at the segment's two ends.
GRAVITY, WANDER = Key("gravity"), Key("wander of biases")


class ImuFit(NamedTuple):
    # The gyro's three, then the accelerometer's.
    biases: Array
    sigmas: Array
    # In rad/s/√Hz and m/s²/√Hz. It holds all that the model does not explain.
    noise: Array

    @property
    def both_biases(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return tuple(self.biases[:3].tolist()), tuple(self.biases[3:].tolist())


def imu_fits(values: Values, solution: Solution, growth: float) -> dict[str, ImuFit]:
    """`growth` is how many times the model's variance the segments have shown."""
    return {
        key.sensor: ImuFit(
            biases, growth**0.5 * solution.sigmas(key), USUAL_NOISE * values[NOISE.of(key.sensor)]
        )
        for key, biases in solution.values.items()
        if key.kind == BIASES.kind
    }


@dataclass(eq=False)
class SegmentImu:
    samples: ImuSamples
    # The instant, on the body's clock, for which the IMU's clock is stated.
    epoch_ns: int
    # Minus gravity, in the segment's world.
    up_m_s2: Array = field(default_factory=lambda: np.zeros(3))
    wander: Array = field(default_factory=lambda: np.zeros((2, 6)))
    _rows: list[Linearization] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.samples.frame

    def on(self, spline: Spline, values: Values) -> "SegmentImu | None":
        """A copy, with gravity as this path shows it. None if there are no readings here."""
        inertial = self._inertial(spline, values)
        if np.isnan(inertial.integrals.rates_rad_s).all():
            return None
        felt = inertial.ups_m_s2(values)[1].sum(axis=0)
        return replace(self, up_m_s2=GRAVITY_M_S2 * unit(felt if felt.any() else np.ones(3)))

    @property
    def sizes(self) -> dict[Key, int]:
        return {GRAVITY.of(self.name): 2, WANDER.of(self.name): self.wander.size}

    def add_to(
        self, equations: BundleEquations, spline: Spline, values: Values
    ) -> dict[Key, Array]:
        """Returns the knots at which it measures the rotation's bend, and the position's."""
        imu, inertial = self.name, self._inertial(spline, values)
        gyro, accel = inertial.gyro(values), inertial.accelerometer(values, self.up_m_s2)
        accel.jacobians[GRAVITY.of(imu)] = accel.jacobians.pop(UP.of(imu)) @ self._across.T
        sigmas = USUAL_NOISE * values[NOISE.of(imu)] / inertial.integrals.step_s**0.5
        kinds = [self._whitened(*each, spline) for each in zip((gyro, accel), sigmas, strict=True)]
        self._rows = probed(imu, kinds, spline.start_ns)
        weights = np.tile(1 / WANDER_SIGMAS, 2)
        prior = Linearization(self.wander.ravel() * weights, {WANDER.of(imu): np.diag(weights)})
        for rows in (*self._rows, prior):
            equations.add(rows)
        # The accelerometer may have no readings.
        equations.hold({GRAVITY.of(imu): GRAVITY_M_S2})
        return {ROTATIONS: np.intersect1d(*gyro.instants.T), POSITIONS: accel.instants[:, 1]}

    def move(self, steps: Mapping[Key, Array]) -> Array:
        """Returns the sums of squares that the step leaves in the gyro and the accelerometer."""
        gravity, wander = (steps[key] for key in self.sizes)
        self.up_m_s2 = GRAVITY_M_S2 * unit(self.up_m_s2 + gravity @ self._across)
        self.wander = self.wander + wander.reshape(2, 6)
        return squares_after(self._rows, steps)

    def shaken(self, spline: Spline, values: Values) -> Spline:
        """With the vibration that this IMU felt between its knots."""
        lag_s = float(self._lags_s(spline, values).mean())
        return with_vibration(spline, self.samples, lag_s, values[POSE.of(self.name)])

    @property
    def _across(self) -> Array:
        return tangents(unit(self.up_m_s2)[None])[0]

    def _inertial(self, spline: Spline, values: Values) -> Inertial:
        """The readings are integrated anew as the clock moves, so that the instants are knots."""
        knots_s, lags_s = spline.knot_times_s, self._lags_s(spline, values)
        stamps_ns = spline.start_ns + np.rint(1e9 * (knots_s - lags_s)).astype(np.int64)
        T, velocities = replace(spline, vibration=None).at(knots_s).T, spline.at(knots_s).velocities
        biases = values[BIASES.of(self.name)] + _ends(spline) @ self.wander
        return Inertial(self.name, Integrals.of(self.samples, stamps_ns), T, velocities, biases)

    def _lags_s(self, spline: Spline, values: Values) -> Array:
        clock_s, drift = (values[key.of(self.name)] for key in (CLOCK, DRIFT))
        return clock_s + drift * self._from_epoch_s(spline)

    def _from_epoch_s(self, spline: Spline) -> Array:
        return spline.knot_times_s + (spline.start_ns - self.epoch_ns) / 1e9

    def _whitened(self, rows: InertialRows, sigma: float, spline: Spline) -> Linearization:
        imu, own = self.name, dict(rows.jacobians)
        from_epoch_s = self._from_epoch_s(spline)[rows.instants].mean(axis=1)
        own[DRIFT.of(imu)] = own[CLOCK.of(imu)] * from_epoch_s[:, None, None]
        shares = _ends(spline)[rows.instants].mean(axis=1).T
        by_ends = [share[:, None, None] * own[BIASES.of(imu)] for share in shares]
        own[WANDER.of(imu)] = np.concatenate(by_ends, axis=-1)
        jacobians = {key: J.reshape(-1, J.shape[-1]) / sigma for key, J in own.items()}
        by_controls = spline.at_knots_jacobians(rows.instants[:, 0], rows.by_poses / sigma)
        return Linearization(rows.residuals.ravel() / sigma, {**jacobians, **by_controls})


def _ends(spline: Spline) -> Array:
    """(knots, 2): the weights of a straight line's two ends."""
    late = spline.knot_times_s / spline.duration_s
    return np.column_stack([1 - late, late])
