"""A prior on the error of a measured trajectory, such as an INS's or a rotor's.

An INS's error is correlated over seconds, so a million returns count as far fewer independent
measurements. The error is a spline whose control points are a sum of cosines. Each octave of
frequencies has its own variance component, so the error's spectrum is estimated from the data.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import idct

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Noise, Prior

# The cosines' amplitudes: one row for each axis that drifts.
AMPLITUDES = Key("drift of the path")
# For each axis: a group name (a group shares its variance components), and a good INS's 1σ.
KINDS = ("tilt", "tilt", "heading", "horizontal", "horizontal", "vertical")
SIGMAS = (np.radians(0.02),) * 3 + (0.005,) * 3
# The correlation time of the prior spectrum: 1 / its corner frequency in rad/s.
CORRELATION_S = 1.0


@dataclass(frozen=True)
class PathDrift:
    # Indices into rx ry rz tx ty tz: a rotation about the body and a translation, in world axes.
    axes: tuple[int, ...]
    knot_count: int
    step_s: float

    @cached_property
    def basis(self) -> Array:
        """Maps the amplitudes to all control rotations, followed by all control positions."""
        cosines = idct(np.eye(self.knot_count), norm="ortho", axis=0)
        by_axis = np.eye(6)[:, self.axes].reshape(2, 3, -1)
        return np.einsum("kc,pxa->pkxac", cosines, by_axis).reshape(6 * self.knot_count, -1)

    @property
    def prior(self) -> Prior:
        """The spectrum of a second-order Gauss-Markov process. The data rescales each octave."""
        orders = np.arange(self.knot_count)
        shape = 1 / (1 + (np.pi * orders * CORRELATION_S / (self.knot_count * self.step_s)) ** 2)
        sigmas = np.outer(np.take(SIGMAS, self.axes), shape / np.sqrt(np.mean(shape**2)))
        # The lowest octaves have too few cosines for a variance each, so they share one.
        octaves = np.log2(np.maximum(orders, 4)).astype(int)
        noises = [Noise(f"{KINDS[axis]} drift {n}") for axis in self.axes for n in octaves]
        return Prior(sigmas.ravel(), noise=noises)
