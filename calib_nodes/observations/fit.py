"""Robust Gauss-Newton over any mix of observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.observations.observation import Observation, Rows
from calib_nodes.rig.estimate import STATE_SIZE, Estimate

# A block keeps its full weight up to this mean square, in units of its kind's noise.
DOUBT_FROM = 4.0
# Noise is not rescaled at first: a poor start would pass for poor data.
SETTLING_STEPS = 3
CONVERGED_SIGMAS = 0.01


@dataclass(frozen=True, eq=False)
class Fit:
    estimate: Estimate
    # For each observation: the RMS of its whitened residuals, and the share of its weight it kept.
    misfits: Array
    trust: Array
    # By kind: how many times noisier than stated it proved to be. Never under 1.
    noise_scales: dict[str, float]


def fit(
    observations: Sequence[Observation],
    prior: Estimate,
    start: Estimate | None = None,
    max_steps: int = 30,
) -> Fit:
    """The most probable estimate, given the observations and a Gaussian prior."""
    at = start or prior
    if not observations:
        return Fit(prior, np.zeros(0), np.zeros(0), {})
    prior_information = np.linalg.inv(prior.covariance)
    kinds = [observation.kind for observation in observations]
    shared = np.zeros(0)
    for step_number in range(max_steps):
        rows = [observation.rows(at) for observation in observations]
        jacobian = _stack(rows)
        if step_number == 0:
            shared = np.zeros(jacobian.shape[1] - STATE_SIZE)
        flat = np.concatenate([r.residuals for r in rows]) + jacobian[:, STATE_SIZE:] @ shared
        residuals = np.split(flat, np.cumsum([len(r.residuals) for r in rows])[:-1])
        trust, variances = _weigh(kinds, rows, residuals)
        settled = step_number >= SETTLING_STEPS
        weights = np.concatenate(
            [t / (variances[k] if settled else 1.0) for t, k in zip(trust, kinds, strict=True)]
        )

        information = jacobian.T @ (jacobian * weights[:, None])
        information[:STATE_SIZE, :STATE_SIZE] += prior_information
        information[STATE_SIZE:, STATE_SIZE:] += np.eye(len(shared))
        pull = np.concatenate([prior_information @ at.minus(prior), shared])
        covariance = np.linalg.inv(information)
        step = -covariance @ (jacobian.T @ (weights * flat) + pull)
        at, shared = at.moved(step), shared + step[STATE_SIZE:]
        if settled and step @ information @ step < CONVERGED_SIGMAS**2:
            break
    return Fit(
        replace(at, covariance=covariance[:STATE_SIZE, :STATE_SIZE]),
        np.array([np.sqrt(np.mean(r**2)) if len(r) else 0.0 for r in residuals]),
        np.array([t.mean() if len(t) else 1.0 for t in trust]),
        {kind: float(np.sqrt(variance)) for kind, variance in variances.items()},
    )


def _stack(all_rows: Sequence[Rows]) -> Array:
    """One Jacobian: the seven axes, then each shared error's unknowns."""
    widths: dict[str, int] = {}
    for rows in all_rows:
        for name, slopes in rows.shared.items():
            widths[name] = max(widths.get(name, 0), slopes.shape[1])
    firsts = dict(zip(widths, STATE_SIZE + np.cumsum([0, *widths.values()]), strict=False))
    parts = []
    for rows in all_rows:
        part = np.zeros((len(rows.residuals), STATE_SIZE + sum(widths.values())))
        part[:, :STATE_SIZE] = rows.jacobian
        for name, slopes in rows.shared.items():
            part[:, firsts[name] : firsts[name] + slopes.shape[1]] = slopes
        parts.append(part)
    return np.concatenate(parts)


def _weigh(
    kinds: Sequence[str], all_rows: Sequence[Rows], residuals: Sequence[Array]
) -> tuple[list[Array], dict[str, float]]:
    """Each row's trust (dynamic covariance scaling), and each kind's variance factor."""
    trust = [np.ones(len(r)) for r in residuals]
    variances = dict.fromkeys(kinds, 1.0)
    for kind in variances:
        members = [i for i, k in enumerate(kinds) if k == kind and all_rows[i].block]
        count = sum(len(residuals[i]) for i in members)
        if not count:
            continue
        squares = {i: (residuals[i] ** 2).reshape(-1, all_rows[i].block).mean(1) for i in members}
        # The fit itself absorbs up to six of the residuals' degrees of freedom.
        absorbed = count / max(count - 6, count / 6)
        typical = max(1.0, absorbed * float(np.median(np.concatenate(list(squares.values())))))
        for i, square in squares.items():
            kept = np.minimum(1.0, 2 * DOUBT_FROM / (DOUBT_FROM + square / typical)) ** 2
            trust[i] = np.repeat(kept, all_rows[i].block)
        total = sum(float(trust[i] @ residuals[i] ** 2) for i in members)
        variances[kind] = max(1.0, absorbed * total / sum(float(trust[i].sum()) for i in members))
    return trust, variances
