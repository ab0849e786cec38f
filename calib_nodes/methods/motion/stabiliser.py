"""Tells a stabilised image from a rigid camera's, by how its turns follow the body's.

A stabiliser holds the picture back when a turn begins, up to the reach of its crop or its lens, and
then lets it catch up. A clock's offset delays all of the turn alike, however fast that is.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic
from calib_nodes.geometry.groups import sums
from calib_nodes.geometry.poses import rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.rig.estimate import Estimate

# Turns are compared over 0.3 s. Their misfits are then averaged over blocks of 1.5 s.
STEP_S, WINDOW_STEPS, BLOCK_STEPS = 0.05, 6, 30
# A stabiliser must leave under this share of a rigid camera's misfit, and lead by this many σ.
MOST_LEFT, DECISIVE_SIGMAS = 0.9, 3.0
# The stabilisers that are tried: the time in which each catches up, and its reach.
CATCH_UP_S, REACHES_RAD = np.array(
    list(product(np.geomspace(0.15, 1.2, 4), np.radians(np.geomspace(0.4, 6.4, 9))))
).T
STABILISED = Diagnostic(
    "image_stabilised",
    "The image is stabilised: it lags each turn by up to {:.1f}°, so no one transform holds, and "
    "no axis is claimed. Switch stabilisation off, and record again.",
)


def stabiliser_reach_rad(
    lidar: Sequence[Trajectory], camera: Sequence[Trajectory], mount: Estimate
) -> float | None:
    """None if the camera turns as a rigid one does. Only pitch and yaw are compared."""
    rows = []
    for body in lidar:
        stamps_ns = np.arange(body.stamps_ns[0], body.stamps_ns[-1], round(STEP_S * 1e9))
        steps = _turns(body, stamps_ns, 1) @ mount.T_target_source[:3, :3].T
        if len(steps) <= 2 * WINDOW_STEPS:
            continue
        angles = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])[:, :2]
        series = np.dstack([angles, np.gradient(angles, STEP_S, axis=0), _lags(steps[:, :2])])
        changes = series[WINDOW_STEPS:] - series[:-WINDOW_STEPS]
        own_ns = stamps_ns - round(mount.time_offset_s * 1e9)
        for track in camera:
            inside = track.covers(own_ns)
            inside = inside[WINDOW_STEPS:] & inside[:-WINDOW_STEPS]
            if inside.any():
                seen = _turns(track, own_ns, WINDOW_STEPS)[:, :2, None]
                rows.append(np.dstack([seen, changes])[inside].reshape(2 * inside.sum(), -1))
    if sum(map(len, rows)) < 4 * BLOCK_STEPS:
        return None
    seen, turns, delays, *lags = np.vstack(rows).T
    # A wrong focal length scales every turn, and a wrong clock delays it.
    columns = np.column_stack([turns, delays])
    rigid, *misfits = (_misfits(columns, seen + lag) for lag in (0.0, *lags))
    best = int(np.argmin(np.sum(misfits, axis=1)))
    blocks = np.arange(len(seen)) // (2 * BLOCK_STEPS)
    before, after = sums(blocks, rigid), sums(blocks, misfits[best])
    # As shares, so that no one block decides.
    gains = (before - after) / (before + after + 1e-9)
    is_decisive = gains.mean() > DECISIVE_SIGMAS * gains.std() / len(gains) ** 0.5
    return (
        float(REACHES_RAD[best]) if is_decisive and after.sum() < MOST_LEFT * before.sum() else None
    )


def _turns(track: Trajectory, stamps_ns: Array, apart: int) -> Array:
    R = track.at(stamps_ns)[:, :3, :3]
    return rotation_vector(R[:-apart].swapaxes(1, 2) @ R[apart:])


def _lags(steps: Array) -> Array:
    """(steps + 1, axes, stabilisers): how far each holds the picture back."""
    lags, kept = np.zeros((len(steps) + 1, 2, len(REACHES_RAD))), np.exp(-STEP_S / CATCH_UP_S)
    for number, step in enumerate(steps):
        lag = lags[number] * kept + step[:, None] * np.sqrt(kept)
        lags[number + 1] = lag.clip(-REACHES_RAD, REACHES_RAD)
    return lags


def _misfits(columns: Array, target: Array) -> Array:
    """The sizes of the residuals, under the fit that makes their sum least."""
    weights = np.ones(len(target))
    for _ in range(4):
        weighted = columns.T * weights
        residuals = (
            target - columns @ np.linalg.lstsq(weighted @ columns, weighted @ target, None)[0]
        )
        weights = 1 / (np.abs(residuals) + 1e-4)
    return np.abs(residuals)
