"""The one form in which any method's measurements reach the solver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.rig.estimate import STATE_SIZE, Estimate

NUMERIC_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Rows:
    """Whitened residuals (unit variance, independent), and their slopes over the seven axes."""

    residuals: Array
    jacobian: Array
    # Errors that several observations share, such as a range bias for each ring. By name, the
    # residuals' slopes over a vector of unit normal unknowns, which the fit estimates too.
    shared: Mapping[str, Array] = field(default_factory=dict)
    # Each run of this many rows is kept or doubted as one. 0: the rows are never doubted.
    block: int = 0


class Observation(Protocol):
    @property
    def kind(self) -> str:
        """Observations of one kind have their noise rescaled together where they fit badly."""

    @property
    def group(self) -> str:
        """The stop, view or stretch of the drive that it came from."""

    def rows(self, at: Estimate) -> Rows: ...


@dataclass(frozen=True, eq=False)
class LinearObservation:
    """Any observation, frozen about one estimate. It is small enough to send between nodes."""

    kind: str
    group: str
    about: Estimate
    frozen: Rows

    @classmethod
    def of(cls, observation: Observation, about: Estimate) -> "LinearObservation":
        return cls(observation.kind, observation.group, about, observation.rows(about))

    @classmethod
    def from_information(cls, kind: str, mean: Estimate, information: Array) -> "LinearObservation":
        """A method's own optimum and its 7x7 information, which holds no prior."""
        scale = np.sqrt(np.maximum(np.diag(information), 1e-30))
        strengths, directions = np.linalg.eigh(information / np.outer(scale, scale))
        seen = strengths > 1e-12
        jacobian = (directions[:, seen] * np.sqrt(strengths[seen])).T * scale
        return cls(kind, kind, mean, Rows(np.zeros(len(jacobian)), jacobian))

    def rows(self, at: Estimate) -> Rows:
        drift = self.frozen.jacobian @ at.minus(self.about)
        return replace(self.frozen, residuals=self.frozen.residuals + drift)


def numeric_rows(residuals: Callable[[Estimate], Array], at: Estimate, block: int = 0) -> Rows:
    """Rows by central differences, for residuals that are cheap to compute."""
    slopes = [
        (residuals(at.moved(step)) - residuals(at.moved(-step))) / (2 * NUMERIC_STEP)
        for step in np.eye(STATE_SIZE) * NUMERIC_STEP
    ]
    return Rows(residuals(at), np.stack(slopes, axis=1), block=block)
