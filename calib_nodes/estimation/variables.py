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
    """A variance component: an estimated scale on the σ of the factors and priors using it."""

    name: str
    # The stated σ counts as this many degrees of freedom of evidence.
    strength: float = 1.0
    least_scale: float = 0.0


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussians. A σ of zero fixes an element, and an infinite one leaves it free."""

    sigma: ArrayLike
    # None means zero.
    mean: Array | None = None
    # One variance component for the whole variable, or one for each element along its last axis.
    noise: Noise | Sequence[Noise | None] | None = None
    # Whether an element's σ widens when its estimate is far from the mean. Give one flag for all
    # elements, or one for each.
    heavy_tailed: bool | Sequence[bool] = False

    def apart(self, owner: str) -> "Prior":
        """A copy with renamed variance components, so that only `owner` uses them."""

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
    """Truncates or zero-pads to `size`. A variable can grow, as when a new lidar ring appears."""
    if value is None:
        return np.zeros(size)
    return value[:size] if len(value) >= size else np.append(value, np.zeros(size - len(value)))
