"""Bridges a path with the IMU where the odometry slid or was lost, as in front of a bare wall.

The gyro gives the rotation. A robust smoother gives the velocity, from the accelerometer and those
steps of the odometry that agree with it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from calib_nodes.arrays import Array
from calib_nodes.estimation.robust import median_square, robust_weights
from calib_nodes.geometry.poses import dots, invert, pose, rotation_matrix
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.imu.start import ImuStart
from calib_nodes.model.imu_integrals import Integrals, chained

STEP_NS = 10**8
# Over a longer gap, the accelerometer's errors add up to more than a few decimetres.
LONGEST_GAP_NS = 6 * 10**9
# A shorter track is dropped, as its velocity has not converged.
SHORTEST_NS = 10**9
# 1σ for one step: of the odometry's velocity (m/s), of the accelerometer (m/s²), and of the
# apparent change in gravity from the gyro's drift and the accelerometer's bias (m/s²).
VELOCITY_SIGMA, FORCE_SIGMA, GRAVITY_SIGMA = 0.05, 0.03, 0.01
# A step is refuted if its robust weight is under this, which is at 6σ.
REFUTED_WEIGHT = 0.04
REWEIGHTINGS = 10


class Mended(NamedTuple):
    tracks: list[Trajectory]
    # The odometry's tracks without the refuted steps. Their errors are independent of the IMU's.
    trusted: list[Trajectory]
    # The time for which the path comes from the IMU alone.
    carried_s: float


def mended(tracks: Sequence[Trajectory], start: ImuStart) -> Mended:
    """`tracks` are disjoint and in time order. One with no gap or refuted step is unchanged."""
    found, refuted_ns, carried = list[Trajectory](), [np.zeros(0, np.int64)], 0
    for run in _runs(tracks):
        stamps_ns = np.arange(run[0].stamps_ns[0], run[-1].stamps_ns[-1] + 1, STEP_NS)
        if (fit := _followed(run, stamps_ns, start)) is None:
            found += run
            continue
        path, weights = fit
        is_carried = weights < REFUTED_WEIGHT
        # A lone step is a small jump, which the adjustment takes out by itself.
        needs_mending = len(run) > 1 or is_carried.sum() > 1
        found += [path] if needs_mending else run
        refuted_ns.append(stamps_ns[:-1][is_carried & (weights > 0)])
        carried += int(is_carried.sum()) * needs_mending
    trusted = _without(tracks, np.concatenate(refuted_ns))
    return Mended(found if carried else list(tracks), trusted, carried * STEP_NS / 1e9)


def spliced(tracks: Sequence[Trajectory]) -> list[Trajectory]:
    """Joins the tracks across gaps that an IMU could bridge, as if the body stood still in each."""
    found = []
    for run in _runs(tracks):
        parts = run[:1]
        for track in run[1:]:
            T = parts[-1].T_world_sensor[-1] @ invert(track.T_world_sensor[0])
            parts.append(Trajectory(track.stamps_ns, T @ track.T_world_sensor))
        found.append(Trajectory.joined(parts))
    return found


def _without(tracks: Sequence[Trajectory], refuted_ns: Array) -> list[Trajectory]:
    """Cuts the tracks at each refuted step, as positions on its two sides are unrelated."""
    found = []
    for track in tracks:
        begun, ended = (np.searchsorted(refuted_ns + k * STEP_NS, track.stamps_ns) for k in (0, 1))
        parts = (np.flatnonzero((begun == k) & (ended == k)) for k in np.unique(begun))
        found += [
            Trajectory(track.stamps_ns[p], track.T_world_sensor[p]) for p in parts if len(p) > 1
        ]
    return found


def _runs(tracks: Sequence[Trajectory]) -> list[list[Trajectory]]:
    runs: list[list[Trajectory]] = []
    for track in (each for each in tracks if np.ptp(each.stamps_ns) >= SHORTEST_NS):
        if runs and track.stamps_ns[0] - runs[-1][-1].stamps_ns[-1] <= LONGEST_GAP_NS:
            runs[-1].append(track)
        else:
            runs.append([track])
    return runs


def _followed(
    tracks: Sequence[Trajectory], stamps_ns: Array, start: ImuStart
) -> tuple[Trajectory, Array] | None:
    """The path, and each odometry step's weight: 0 in a gap. None if the IMU cannot carry it."""
    assert start.estimate is not None
    T_imu_body, step_s = start.estimate.T_target_source, STEP_NS / 1e9
    own = Integrals.of(start.samples, stamps_ns - round(1e9 * start.estimate.time_offset_s))
    # The odometry's steps, as the IMU's poses in its own earlier frames.
    moves = np.full((len(stamps_ns) - 1, 4, 4), np.nan)
    for track in tracks:
        inside = np.flatnonzero(track.covers(stamps_ns))
        T = track.at(stamps_ns[inside])
        T = pose(T[:, :3, :3], start.scale * T[:, :3, 3]) @ invert(T_imu_body)
        moves[inside[:-1]] = invert(T[:-1]) @ T[1:]
    turns = rotation_matrix(start.true_rates(own.rates_rad_s) * step_s)
    turns = np.where(np.isnan(turns), moves[:, :3, :3], turns)
    forces = own.forces_m_s2 - start.biases[3:]
    if np.isnan(turns).any() or np.isnan(forces).all():
        return None
    R = chained(turns)
    velocities, weights = _smoothed(
        np.einsum("nij,nj->ni", R[:-1], moves[:, :3, 3]) / step_s,
        np.einsum("nij,nj->ni", R[1:-1], forces),
        step_s,
    )
    T = pose(R, np.vstack([np.zeros(3), np.cumsum(velocities * step_s, axis=0)])) @ T_imu_body
    return Trajectory(stamps_ns, pose(T[:, :3, :3], T[:, :3, 3] / start.scale)), weights


def _smoothed(measured: Array, forces: Array, step_s: float) -> tuple[Array, Array]:
    """Each step's velocity, and the weight of its `measured` one. All are in the world's axes.

    The unknowns are the velocities, and gravity at each force. The three axes share one matrix.
    """
    count, is_measured = len(measured), np.isfinite(measured[:, 0])
    change = sparse.diags([-1.0, 1.0], [0, 1], (count - 1, count), "csr")
    # Where a force is unknown, the velocity may change by as much as gravity would change it.
    known = np.where(np.isfinite(forces[:, 0]), 1 / FORCE_SIGMA, 1 / np.nanmax(np.abs(forces)))
    forces = np.where(np.isfinite(forces), forces, np.nanmedian(forces, axis=0))
    felt = sparse.diags(known) @ sparse.hstack([change / step_s, sparse.identity(count - 1)])
    drift = sparse.hstack([sparse.csr_matrix((count - 2, count)), change[:-1, :-1] / GRAVITY_SIGMA])
    inertial, pull = felt.T @ felt + drift.T @ drift, felt.T @ (forces * known[:, None])
    measured, weights = np.nan_to_num(measured), is_measured * 1.0
    for _ in range(REWEIGHTINGS):
        held = np.append(weights, np.zeros(count - 1)) / VELOCITY_SIGMA**2
        right = pull + held[:, None] * np.pad(measured, ((0, count - 1), (0, 0)))
        velocities = spsolve((inertial + sparse.diags(held)).tocsc(), right)[:count]
        squares = dots(velocities - measured, velocities - measured) / 3
        typical = max(np.median(squares[is_measured]) / median_square(3), VELOCITY_SIGMA**2)
        weights = robust_weights(squares / typical) * is_measured
    return velocities, weights
