"""Each ring's range bias, as far as the flatness of all the faces shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.observations.observation import LinearObservation, Rows
from calib_nodes.rig.estimate import STATE_SIZE, Estimate

RING_BIAS = "ring_bias"
PLAUSIBLE_BIASES_M = np.geomspace(0.0015, 0.03, 14)


@dataclass(frozen=True, eq=False)
class RingEvidence:
    """What the faces' flatness says of each ring's range bias: normal equations, in metres."""

    information: Array
    pull: Array


class RingBiases:
    def __init__(self, evidence: Sequence[RingEvidence], most_m: float = np.inf) -> None:
        rings = max((len(part.pull) for part in evidence), default=0)
        information, pull = np.zeros((rings, rings)), np.zeros(rings)
        for part in evidence:
            count = len(part.pull)
            information[:count, :count] += part.information
            pull[:count] += part.pull
        strengths, patterns = np.linalg.eigh(information)
        seen = strengths > 1.0
        self._roots, self._patterns = np.sqrt(strengths[seen]), patterns[:, seen]
        self._residuals = -(pull @ self._patterns) / self._roots
        self.sigma_m = min(self._likeliest_sigma_m(), most_m)

    def observation(self, about: Estimate) -> LinearObservation:
        """It says nothing of the transform itself, but frees every corner of a shared error."""
        slopes = (self._patterns * self._roots).T * self.sigma_m
        rows = Rows(self._residuals, np.zeros((len(slopes), STATE_SIZE)), {RING_BIAS: slopes})
        return LinearObservation(RING_BIAS, RING_BIAS, about, rows)

    def _likeliest_sigma_m(self) -> float:
        """Lidars differ tenfold in this, so the size of the biases is measured too."""
        variances = 1 + np.outer(PLAUSIBLE_BIASES_M, self._roots) ** 2
        cost = (np.log(variances) + self._residuals**2 / variances).sum(1)
        likelihood = np.exp((cost.min() - cost) / 2)
        return float(np.sqrt(likelihood @ PLAUSIBLE_BIASES_M**2 / likelihood.sum()))
