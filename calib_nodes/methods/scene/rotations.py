"""Scores every rotation at once, by the Fourier transform on the group of rotations.

After Kostelec and Rockmore (2008). A field of spin weight s on the sphere has
the coefficients f[l, m] = Σ value · exp(-i m azimuth) · d[l, m, s](polar angle), with Wigner's d.
That is Σ_k V[m, k] V[s, k] exp(-i k angle), where V holds the eigenvectors of the generator of
turns about x. So each transform is an FFT and a product with V.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.linalg import eigh_tridiagonal

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, dots, rotation_matrix
from calib_nodes.methods.scene.cues import Cue, channel_mix
from calib_nodes.methods.scene.edgels import Edgels
from calib_nodes.methods.scene.panorama import angles_of, picture_axes, splat
from calib_nodes.methods.scene.photograph import Photograph

# The highest harmonic has a wavelength of 360° / DEGREE. The views' overlap varies more slowly.
DEGREE, OVERLAP_DEGREE = 159, 23
# The spin weights of the gradient, of the tensor's trace, and of its traceless part.
SPINS = (1, 0, 2)
UPRIGHT_RAD, UPRIGHT_BONUS = np.radians(8.0), 0.2
APART_RAD = np.radians(4.0)


def likely_rotations(cues: Sequence[Cue], count: int) -> list[Array]:
    """R_camera_lidar at the highest peaks, best first, as if the sensors were at one place."""
    cues = [cue for cue in cues if len(cue.points)]
    if not cues:
        return []
    photographs = list(dict.fromkeys(cue.photograph for cue in cues))
    seen = [_of_photograph(each) for each in photographs]
    scanned = [_of_cloud([c.edgels for c in cues if c.photograph is each]) for each in photographs]
    side = 2 * DEGREE + 2
    scores, variances = (
        _correlation(np.concatenate(left), np.concatenate(right), side)
        for left, right in zip(zip(*seen, strict=True), zip(*scanned, strict=True), strict=True)
    )
    # A small overlap reaches a high score by chance more easily than its variance says.
    scores /= np.sqrt(np.maximum(variances, 0) + 0.1 * variances.max() + 1e-30)
    # Neighbouring cells belong to one peak, so many more than `count` are taken at first.
    high = np.flatnonzero(scores > np.quantile(scores.ravel()[::101], 0.998))
    tilt, first, last = np.array(np.unravel_index(high, scores.shape)) * 2 * np.pi / side
    x, y = np.eye(3)[:2]
    turns = (
        rotation_matrix(first[:, None] * y)
        @ rotation_matrix(-tilt[:, None] * x)
        @ rotation_matrix(last[:, None] * y)
    )
    # Most cameras stand upright on a rig whose lidar is level, or only pitched.
    upright = (np.abs(turns[:, 0, 1]) < np.sin(UPRIGHT_RAD)) & (turns[:, 1, 1] > 0)
    turns = turns[np.argsort(-scores.ravel()[high] * (1 + UPRIGHT_BONUS * upright))]
    found: list[Array] = []
    while len(found) < count and len(turns):
        found.append(turns[0] @ R_OPTICAL_FORWARD)
        turns = turns[turns.reshape(-1, 9) @ turns[0].ravel() < 1 + 2 * np.cos(APART_RAD)]
    return found


def _of_photograph(photograph: Photograph) -> tuple[Array, Array]:
    rows, columns = np.nonzero(photograph.valid)
    angles = (np.column_stack([columns, rows]) - photograph.middle) * photograph.pixel_rad
    areas = np.cos(angles[:, 1])
    return _spectra(angles, photograph.channels[rows, columns] * areas[:, None], areas)


def _of_cloud(kinds: Sequence[Edgels]) -> tuple[Array, Array]:
    angles, mixes = [], []
    for edgels in kinds:
        angles.append(angles_of(edgels.points @ R_OPTICAL_FORWARD.T))
        normals = dots(picture_axes(angles[-1]), (edgels.normals @ R_OPTICAL_FORWARD.T)[:, None])
        mixes.append(channel_mix(edgels, normals))
    mix = np.vstack(mixes)
    return _spectra(np.vstack(angles), mix, mix[:, 2] ** 2)


def _spectra(angles: Array, channels: Array, energies: Array) -> tuple[Array, Array]:
    """The coefficients of the three fields, and of what gives the score's variance by chance."""
    x, y, trace, xx, xy = channels.T
    fields = zip((x + 1j * y, trace, xx + 1j * xy), SPINS, strict=True)
    found = [_harmonics(angles, values, spin, DEGREE) for values, spin in fields]
    return np.array(found), _harmonics(angles, energies, 0, OVERLAP_DEGREE)[None]


@lru_cache(2)
def _eigenvectors(highest: int) -> Array:
    """V[l, m, k], with zeros beyond each degree's orders."""
    found = np.zeros((highest + 1, 2 * highest + 1, 2 * highest + 1), np.float32)
    for degree in range(1, highest + 1):
        orders, own = np.arange(-degree, degree), slice(highest - degree, highest + degree + 1)
        couplings = np.sqrt(degree * (degree + 1) - orders * (orders + 1)) / 2
        found[degree, own, own] = eigh_tridiagonal(np.zeros(2 * degree + 1), couplings)[1]
    found[0, highest, highest] = 1.0
    return found


def _harmonics(angles: Array, values: Array, spin: int, degree: int) -> Array:
    side, orders = 8 * (degree + 1), np.arange(-degree, degree + 1)
    pixels = np.add(angles, [0, np.pi / 2]) % (2 * np.pi) * side / (2 * np.pi)
    grid = splat(pixels, np.column_stack([values.real, values.imag]), (side + 2, side + 2))
    grid[:, :2] += grid[:, side:]
    waves = fft.fft2(grid[:side, :side, 0] + 1j * grid[:side, :side, 1])
    waves = waves[np.ix_(orders, orders)]
    V = _eigenvectors(degree)
    by_order, own = V.transpose(1, 0, 2), V[:, degree + spin]
    return np.array([(each * own) @ wave for each, wave in zip(by_order, waves.T, strict=True)]).T


def _correlation(photographs: Array, clouds: Array, side: int) -> Array:
    """Over the three Euler angles, the middle one first and up to half a turn."""
    degree = len(clouds[0]) - 1
    V, orders = _eigenvectors(degree), np.arange(-degree, degree + 1)
    left = photographs * (2 * np.arange(degree + 1) + 1).astype("f4")[:, None]
    right = np.conj(clouds)
    spectrum = np.zeros((side, len(orders), len(orders)), np.complex64)
    for k in orders:
        a, b = (
            (each[:, abs(k) :] * V[abs(k) :, :, degree + k]).reshape(-1, len(orders))
            for each in (left, right)
        )
        spectrum[k] = a.T @ b
    spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True)[: side // 2 + 1]
    scores = np.empty((len(spectrum), side, side), np.float32)
    layer = np.zeros((side, side), np.complex64)
    for number, each in enumerate(spectrum):
        layer[np.ix_(orders, orders)] = each
        scores[number] = fft.ifft2(layer).real
    return scores
