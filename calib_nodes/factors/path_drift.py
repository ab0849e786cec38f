"""A prior on the error of a measured path, such as an INS's or a rotor's.

An INS is wrong in the same way for seconds on end, so a million returns are worth far fewer
measurements. The error's control points are a sum of cosines. Each octave of those is a variance
component, so that the data gives the error's spectrum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import idct

from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Key, Noise, Prior

# The cosines' amplitudes: one row for each axis that drifts.
AMPLITUDES = Key("drift of the path")
# By axis: its name, which the axes that drift alike share, and a good INS's 1σ.
KINDS = ("tilt", "tilt", "heading", "horizontal", "horizontal", "vertical")
SIGMAS = (np.radians(0.02),) * 3 + (0.005,) * 3
# The inverse of the stated spectrum's corner frequency, in rad/s.
CORRELATION_S = 1.0


@dataclass(frozen=True)
class PathDrift:
    # Out of rx ry rz tx ty tz: a turn about the body and a shift, in the world's axes.
    axes: tuple[int, ...]
    knot_count: int
    step_s: float

    @cached_property
    def basis(self) -> Array:
        """Takes the amplitudes to all control rotations, followed by all control positions."""
        cosines = idct(np.eye(self.knot_count), norm="ortho", axis=0)
        by_axis = np.eye(6)[:, self.axes].reshape(2, 3, -1)
        return np.einsum("kc,pxa->pkxac", cosines, by_axis).reshape(6 * self.knot_count, -1)

    @property
    def prior(self) -> Prior:
        """Until the data says otherwise, the spectrum is a second-order Gauss-Markov process's."""
        orders = np.arange(self.knot_count)
        shape = 1 / (1 + (np.pi * orders * CORRELATION_S / (self.knot_count * self.step_s)) ** 2)
        sigmas = np.outer(np.take(SIGMAS, self.axes), shape / np.sqrt(np.mean(shape**2)))
        # The slowest few are too few to tell a variance each.
        octaves = np.log2(np.maximum(orders, 4)).astype(int)
        noises = [Noise(f"{KINDS[axis]} drift {n}") for axis in self.axes for n in octaves]
        return Prior(sigmas.ravel(), noise=noises)
