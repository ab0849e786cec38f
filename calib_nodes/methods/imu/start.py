"""Initialises an IMU's pose and clock with no guess, from long integrals along a fixed path."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from calib_nodes.adjustment.imu_axes import OPEN_M, open_axes
from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import Factor, Linearization, split_rows
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.robust import robust_weights
from calib_nodes.estimation.variables import Key, Noise, Prior, Values
from calib_nodes.factors.imu import SECOND_DIFFERENCE, UP, Inertial
from calib_nodes.geometry.groups import sums
from calib_nodes.geometry.poses import kabsch, lengths, pose, rotation_matrix, rotation_vector, unit
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.imu import diagnostics
from calib_nodes.methods.imu.clock import match_rates
from calib_nodes.methods.imu.readings import is_near, sharpened, unsaturated
from calib_nodes.model.imu_integrals import Integrals
from calib_nodes.model.store import Span, cut_spans
from calib_nodes.rig.belief import LOOSE_DEG, LOOSE_M
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.imu_model import (
    BIASES,
    GRAVITY_M_S2,
    GYRO_GAINS,
    GYRO_TERMS,
    IMU_PRIORS,
    gain_matrix,
)
from calib_nodes.rig.keys import CLOCK, POSE
from calib_nodes.sensors.imu import ImuSamples

IMU = UP.sensor
# Over this step, 4 mm of odometry noise gives 0.1 m/s² of noise in the acceleration.
STEP_NS = 300_000_000
# Each span has its own gravity, as an odometry's tilt drifts.
SPAN_S, MOST_SPANS, MIN_STEPS = 6.0, 12, 10
SCALE = Key("metres in the path's unit")
RATES, FORCES = Noise("rates"), Noise("forces")
RATE_SIGMA_RAD_S, FORCE_SIGMA_M_S2 = 0.003, 0.03
# Other signs of the readings are accepted if they reduce the noise to below this fraction.
DECISIVE_SHARE = 0.7
# The rig turned about one axis if the rates' second singular value is below this fraction of the
# first.
ONE_AXIS_SHARE = 0.1
# The fault for each pair of signs (rates, forces).
WRONG_SIGNS = {
    (-1, -1): diagnostics.LEFT_HANDED,
    (-1, 1): diagnostics.OPPOSED.filled("rates"),
    (1, -1): diagnostics.OPPOSED.filled("accelerations"),
}


@dataclass(frozen=True, eq=False)
class ImuStart:
    # In SI units, once there is an estimate.
    samples: ImuSamples
    # The initial T_imu_body. Its covariance is only a loose prior.
    estimate: Estimate | None = None
    advice: tuple[Diagnostic, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    # Metres per unit of the path.
    scale: float = 1.0
    # Whether other signs fit equally well, with the body upside down.
    may_be_over: bool = False
    biases: Array = field(default_factory=lambda: np.zeros(6))
    gyro_gain: Array = field(default_factory=lambda: np.eye(3))

    def true_rates(self, rates_rad_s: Array) -> Array:
        return (rates_rad_s - self.biases[:3]) @ np.linalg.inv(self.gyro_gain).T


class _Fit(NamedTuple):
    # The product of the gyro's and the accelerometer's estimated noise scales.
    noise: float
    signs: tuple[int, int]
    solution: Solution


def find_start(
    tracks: Sequence[Trajectory], samples: ImuSamples, hint_s: float = 0.0, is_metric: bool = True
) -> ImuStart:
    """`samples` are cleaned. A path that is not known to be in metres may get a scale."""
    if (count := np.isfinite(samples.rates_rad_s).all(axis=1).sum()) < MIN_STEPS:
        return ImuStart(samples, advice=(diagnostics.TOO_FEW.filled(count),))
    if not (spans := cut_spans(tracks, SPAN_S)):
        return ImuStart(samples, advice=(diagnostics.NO_PATH,))
    if (match := match_rates(tracks, samples, hint_s)) is None:
        return ImuStart(samples, advice=(diagnostics.NO_MATCH,))
    if in_degrees := is_near(match.ratio, np.degrees(1.0)):
        samples = replace(samples, rates_rad_s=np.radians(samples.rates_rad_s))
    elif not is_near(match.ratio, 1.0):
        return ImuStart(samples, advice=(diagnostics.RATE_UNIT.filled(match.ratio),))
    samples, notes = unsaturated(samples)
    found = ImuStart(sharpened(samples), warnings=(*[diagnostics.IN_DEGREES] * in_degrees, *notes))
    if (held := _HeldPath.of(tracks, spans, samples, match.offset_s)) is None:
        return replace(found, advice=(diagnostics.NO_PATH,))
    fits = held.fits(scale=1.0)
    if not is_metric and (free := held.fits(scale=None)):
        # Shrinking a path also shrinks its noise, so a free scale must beat a scale of zero too.
        rival = min(fits[0].noise, held.fits(scale=0.0)[0].noise)
        fits = free if free[0].noise < DECISIVE_SHARE * rival else fits
    proper = next((fit for fit in fits if fit.signs == (1, 1)), None)
    if proper is None or fits[0].noise < DECISIVE_SHARE * proper.noise:
        return replace(found, advice=(_wrong_signs(fits),))
    values, is_level = proper.solution.values, held.turns_about_one_axis
    T, offset_s = values[POSE.of(IMU)], float(values[CLOCK.of(IMU)][0])
    # Set the lever arm to zero along unobservable axes, where only noise has moved it.
    unseen = open_axes(proper.solution.covariance(POSE.of(IMU))[3:, 3:], OPEN_M)
    T = pose(T[:3, :3], T[:3, 3] - unseen @ unseen.T @ T[:3, 3])
    is_ambiguous = any(DECISIVE_SHARE * f.noise < proper.noise for f in fits if f.signs != (1, 1))
    return replace(
        found,
        estimate=Estimate.around(T, LOOSE_DEG, LOOSE_M, offset_s),
        advice=(diagnostics.ONE_AXIS if is_level else diagnostics.MORE_MOTION,),
        scale=float(values[SCALE][0]),
        may_be_over=is_ambiguous,
        biases=values[BIASES.of(IMU)],
        gyro_gain=gain_matrix(values[GYRO_GAINS.of(IMU)], GYRO_TERMS),
    )


@dataclass(frozen=True, eq=False)
class _HeldPath(Factor):
    """The gyro's residuals and then the accelerometer's, with the path held fixed."""

    integrals: Integrals
    # The time offset at which the path was sampled. Then, at each of the integrals' instants: the
    # pose, the velocity and the span's index.
    offset_s: float
    T_world_body: Array
    velocities: Array
    spans: Array

    @classmethod
    def of(
        cls,
        tracks: Sequence[Trajectory],
        spans: Sequence[Span],
        samples: ImuSamples,
        offset_s: float,
    ) -> "_HeldPath | None":
        """Uses the spans with the most motion. None if they hold too few readings."""
        parts: list[tuple[Integrals, Array, Array]] = []
        for span in sorted(spans, key=lambda span: -span.motion):
            stamps_ns = np.arange(span.start_ns, span.end_ns, STEP_NS)
            own = Integrals.of(samples, stamps_ns - round(1e9 * offset_s))
            if np.isfinite(own.rates_rad_s).any() and (track := covering(tracks, stamps_ns)):
                T, rates = track.at(stamps_ns), track.rates(stamps_ns, STEP_NS // 4)
                velocities = rates.reshape(-1, 2, 3) @ T[:, :3, :3].swapaxes(1, 2)
                parts.append((own, T, velocities.reshape(-1, 6)))
            if len(parts) == MOST_SPANS:
                break
        if sum(np.isfinite(own.rates_rad_s[:, 0]).sum() for own, _, _ in parts) < MIN_STEPS:
            return None
        integrals, poses, speeds = zip(*parts, strict=True)
        numbers = np.repeat(np.arange(len(parts)), list(map(len, poses)))
        return cls(
            Integrals.joined(integrals), offset_s, np.vstack(poses), np.vstack(speeds), numbers
        )

    def linearize(self, values: Values) -> Linearization:
        inertial, ups = self._inertial(values), values[UP].reshape(-1, 3)[self.spans]
        gyro, accel = inertial.gyro(values), inertial.accelerometer(values, ups)
        R_imu_world, spans = accel.jacobians[UP], self.spans[accel.instants[:, 1]]
        by_up = np.einsum("ns,nij->nisj", np.eye(self.spans[-1] + 1)[spans], R_imu_world)
        bends = SECOND_DIFFERENCE @ self.T_world_body[accel.instants, :3, 3]
        by_scale = R_imu_world @ bends[..., None] / self.integrals.step_s**2
        sizes = gyro.residuals.size, accel.residuals.size
        weights = 1 / np.repeat([RATE_SIGMA_RAD_S, FORCE_SIGMA_M_S2], sizes)
        jacobians = {
            key: np.vstack([gyro.jacobians[key], accel.jacobians[key]]).reshape(sum(sizes), -1)
            for key in (POSE.of(IMU), CLOCK.of(IMU), BIASES.of(IMU))
        }
        for key, J in ((UP, by_up), (SCALE, by_scale)):
            jacobians[key] = np.pad(J.reshape(sizes[1], values[key].size), ((sizes[0], 0), (0, 0)))
        by_gains = gyro.jacobians[GYRO_GAINS.of(IMU)].reshape(sizes[0], -1)
        jacobians[GYRO_GAINS.of(IMU)] = np.pad(by_gains, ((0, sizes[1]), (0, 0)))
        residuals = np.append(gyro.residuals, accel.residuals)
        return Linearization(
            residuals * weights, {key: J * weights[:, None] for key, J in jacobians.items()}
        )

    def _inertial(self, values: Values) -> Inertial:
        later = (values[CLOCK.of(IMU)] - self.offset_s) * self.velocities
        R, positions = self.T_world_body[:, :3, :3], self.T_world_body[:, :3, 3] + later[:, 3:]
        T = pose(rotation_matrix(later[:, :3]) @ R, values[SCALE] * positions)
        velocities = self.velocities * np.repeat([1.0, values[SCALE][0]], 3)
        return Inertial(IMU, self.integrals, T, velocities, values[BIASES.of(IMU)])

    def fits(self, scale: float | None) -> list[_Fit]:
        """The fits under all four pairs of signs, best first. A `scale` of None is estimated."""
        found = (fit for signs in ((1, 1), *WRONG_SIGNS) for fit in self._fits(signs, scale))
        return sorted(found, key=lambda fit: fit.noise)

    def _fits(self, signs: tuple[int, int], scale: float | None) -> list[_Fit]:
        """The fits with the rates and the forces multiplied by these signs.

        The rates of a level drive do not show the angle about its axis, so two are tried.
        """
        own = self.integrals
        rates, forces = signs[0] * own.rates_rad_s, signs[1] * own.forces_m_s2
        signed = replace(self, integrals=replace(own, rates_rad_s=rates, forces_m_s2=forces))
        turns, rates, weights = signed._rates()
        axis, R_imu_body = (
            np.linalg.eigh(turns.T * weights @ turns)[1][:, -1],
            kabsch(rates, turns, weights),
        )
        rows = np.arange(rates.size + np.isfinite(forces).sum())
        factors = split_rows(
            signed, {RATES: (rows[: rates.size], 3), FORCES: (rows[rates.size :], 3)}
        )
        found = []
        for angle in (0.0, np.pi):
            T = pose(R_imu_body @ rotation_matrix(angle * axis))
            start = {key.of(IMU): np.zeros(np.size(p.sigma)) for key, p in IMU_PRIORS.items()}
            start |= {POSE.of(IMU): T, CLOCK.of(IMU): np.array([self.offset_s])}
            start[SCALE] = np.array([1.0 if scale is None else scale])
            instants, ups = signed._inertial(start | {SCALE: np.zeros(1)}).ups_m_s2(start)
            ups = sums(self.spans[instants], ups, self.spans[-1] + 1)
            start[UP] = GRAVITY_M_S2 * unit(ups).ravel()
            priors = {key.of(IMU): prior for key, prior in IMU_PRIORS.items()} | {
                POSE.of(IMU): Prior([np.pi] * 3 + [LOOSE_M] * 3, T),
                CLOCK.of(IMU): Prior(STEP_NS / 1e9, start[CLOCK.of(IMU)]),
                SCALE: Prior(1e3 if scale is None else 0.0, start[SCALE]),
                UP: Prior(1e3),
            }
            solution = Problem(factors, priors).solve(start, max_iterations=15)
            if scale is not None or solution.values[SCALE][0] > 0:
                noise = solution.scales[RATES] * solution.scales.get(FORCES, 1.0)
                found.append(_Fit(noise, signs, solution))
        return found

    @property
    def turns_about_one_axis(self) -> bool:
        spreads = np.linalg.svd(self._rates()[1], compute_uv=False)
        return bool(spreads[1] < ONE_AXIS_SHARE * spreads[0])

    def _rates(self) -> tuple[Array, Array, Array]:
        """The path's and the gyro's rates with their means removed, and robust weights."""
        R, known = self.T_world_body[:, :3, :3], np.isfinite(self.integrals.rates_rad_s[:, 0])
        turns = rotation_vector(R[:-1].swapaxes(1, 2) @ R[1:])[known] / self.integrals.step_s
        rates = self.integrals.rates_rad_s[known]
        squares = (lengths(turns) - lengths(rates)) ** 2
        weights = robust_weights(squares / max(np.median(squares), RATE_SIGMA_RAD_S**2))
        turns, rates = (each - np.average(each, 0, weights) for each in (turns, rates))
        return turns, rates, weights


def _wrong_signs(fits: Sequence[_Fit]) -> Diagnostic:
    """The fault to report: of the signs that fit equally, those with the body most upright."""

    def upness(fit: _Fit) -> float:
        return float(fit.solution.values[UP].reshape(-1, 3)[:, 2].sum())

    alike = [f for f in fits if DECISIVE_SHARE * f.noise <= fits[0].noise and f.signs != (1, 1)]
    return WRONG_SIGNS[max(alike, key=upness).signs]
