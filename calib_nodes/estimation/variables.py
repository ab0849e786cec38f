"""Named variables, their priors, and the noise models that the data may rescale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, perturb

# A variable of this kind is a 4x4 transform with the six axes of `perturb`. All others are arrays.
POSE_KIND = "pose"


class Key(NamedTuple):
    kind: str
    sensor: str = ""

    def of(self, sensor: str) -> "Key":
        return Key(self.kind, sensor)


Values = Mapping[Key, Array]


@dataclass(frozen=True)
class Noise:
    """A variance component: one factor on the stated σ of all that name it, estimated with them."""

    name: str
    # The stated σ counts as this many degrees of freedom of evidence.
    strength: float = 1.0
    least_scale: float = 0.0


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussians. A σ of zero fixes an element, and an infinite one leaves it free."""

    sigma: ArrayLike
    # None: zero.
    mean: Array | None = None
    # One for the whole variable, or one for each element along its last axis.
    noise: Noise | Sequence[Noise | None] | None = None
    # Whether the σ of an element widens when the data puts it far out: for all, or by element.
    heavy_tailed: bool | Sequence[bool] = False

    def apart(self, owner: str) -> "Prior":
        """The same, with variance components that are this owner's alone."""

        def owned(noise: Noise | None) -> Noise | None:
            return noise and replace(noise, name=f"{noise.name} of {owner}")

        if isinstance(self.noise, Sequence):
            return replace(self, noise=list(map(owned, self.noise)))
        return replace(self, noise=owned(self.noise))


def tangent_size(key: Key, value: Array) -> int:
    return 6 if key.kind == POSE_KIND else value.size


def retract(key: Key, value: Array, step: Array) -> Array:
    return perturb(value, step) if key.kind == POSE_KIND else value + step.reshape(value.shape)


def local(key: Key, value: Array, reference: Array | None) -> Array:
    """The step that takes `reference` to `value`."""
    if reference is None:
        return np.zeros(6) if key.kind == POSE_KIND else value.ravel()
    if key.kind == POSE_KIND:
        return difference(value, reference)
    return value.ravel() - padded(reference.ravel(), value.size)


def padded(value: Array | None, size: int) -> Array:
    """Cut or filled with zeros: a variable may grow, as when a lidar shows one more ring."""
    if value is None:
        return np.zeros(size)
    return value[:size] if len(value) >= size else np.append(value, np.zeros(size - len(value)))
