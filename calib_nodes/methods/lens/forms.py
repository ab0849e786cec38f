"""A lens as one variable: fx, fy / fx - 1, cx, cy, and the estimated distortion coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Key, Prior, Values
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.lenses import LENSES
from calib_nodes.rig.camera_model import Projection

NUMBERS = Key("lens numbers")
COEFFICIENTS = {
    "plumb_bob": ("k1", "k2", "p1", "p2", "k3"),
    "rational_polynomial": ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"),
    "equidistant": ("k1", "k2", "k3", "k4"),
    "omni": ("xi", "k1", "k2", "p1", "p2"),
}
PINHOLES = ("plumb_bob", "rational_polynomial")
# Pixels are square, unless the image was stretched. A sensor is centred to a few hundredths of
# its width, and a lens's elements well enough for tangential terms of a few thousandths.
ASPECT_SIGMA, CENTRE_SIGMA_SHARE, TANGENTIAL_SIGMA = 0.003, 0.03, 0.002
# A pinhole's image radius is `tan θ` for a ray at θ off the axis, and grows too fast beyond this.
WIDEST_PINHOLE_RAD = np.radians(75.0)
NUDGE = 1e-7


@dataclass(frozen=True)
class Form:
    """A lens model, and which of its coefficients are estimated. The rest are zero."""

    model: str
    sought: tuple[str, ...]
    size: tuple[int, int]
    # Whether to fix square pixels, and the principal point at the image's centre.
    is_centred: bool = False

    def __str__(self) -> str:
        return f"{self.model} ({' '.join(self.sought)})"

    def lens(self, numbers: Array) -> Intrinsics:
        K = np.diag([numbers[0], numbers[0] * (1 + numbers[1]), 1.0])
        K[:2, 2] = numbers[2:4]
        found = dict(zip(self.sought, numbers[4:].tolist(), strict=True))
        distortion = tuple(found.get(name, 0.0) for name in COEFFICIENTS[self.model])
        return Intrinsics(*self.size, K, self.model, distortion, origin="found")

    def ideal(self, focal_px: float) -> Array:
        """Centred, with no distortion. For `omni`, the stereographic projection."""
        xi = [float(name == "xi") for name in self.sought]
        return np.array([focal_px * (1 + sum(xi)), 0, *(np.array(self.size) - 1) / 2, *xi])

    def prior(self, focal_px: float) -> Prior:
        """A weak prior: 1σ of a radial term moves the image's corner by its whole radius."""
        corner = np.hypot(*self.size) / 2 / focal_px / (1 + (self.model == "omni"))
        sigmas = [2 * focal_px, ASPECT_SIGMA, *[CENTRE_SIGMA_SHARE * max(self.size)] * 2]
        sigmas[1:] = [0.0] * 3 if self.is_centred else sigmas[1:]
        for name in self.sought:
            power = (int(name[1]) - 1) % 3 + 1 if self.model in PINHOLES else None
            if name[0] == "k":
                sigmas.append(corner ** (-2 * (power or int(name[1]))))
            else:
                sigmas.append(1.0 if name == "xi" else TANGENTIAL_SIGMA)
        return Prior(sigmas, self.ideal(focal_px), heavy_tailed=True)

    def project(self, points: Array, numbers: Array) -> Projection:
        """The pixels of points (n, 3) in the camera's frame, and their Jacobians."""
        lens = self.lens(numbers)
        bend, focals = LENSES[self.model], np.diag(lens.K)[:2]
        nudges = NUDGE * np.abs(points).max(axis=1, keepdims=True)
        bent, *beside = bend(points + np.eye(4, 3, -1)[:, None] * nudges, lens.distortion)
        by_lens = np.zeros((len(numbers), len(points), 2))
        by_lens[0], by_lens[1] = bent / numbers[0], bent * [0.0, 1 / (1 + numbers[1])]
        by_lens[2:4] = (np.eye(2) / focals)[:, None]
        for row, name in enumerate(self.sought, 4):
            step = NUDGE * (np.array(COEFFICIENTS[self.model]) == name)
            by_lens[row] = (bend(points, tuple((lens.distortion + step).tolist())) - bent) / NUDGE
        by_point = (np.array(beside) - bent) / nudges
        jacobians = ((focals * each).transpose(1, 2, 0) for each in (by_point, by_lens))
        return Projection(focals * bent + lens.K[:2, 2], *jacobians)

    def imitating(self, other: Intrinsics, pixels: Array) -> Array | None:
        """The parameters with which this form gives `pixels` the same rays as `other` does.

        None if this is a pinhole form and the rays are too far off the axis.
        """
        rays = other.unproject(pixels)
        if self.model in PINHOLES and np.quantile(rays[:, 2], 0.01) < np.cos(WIDEST_PINHOLE_RAD):
            return None
        problem = Problem([_RayFactor(self, rays, pixels)], {NUMBERS: self.prior(other.focal_px)})
        return problem.solve({NUMBERS: self.ideal(other.focal_px)}).values[NUMBERS]

    def radial(self) -> "Form":
        return replace(self, sought=tuple(name for name in self.sought if name[0] != "p"))


def general_form(size: tuple[int, int]) -> Form:
    """A form that approximates any lens, from telephoto to fisheye. Every search starts with it."""
    return Form("equidistant", ("k1", "k2"), size)


def forms_for(size: tuple[int, int], model: str | None, is_fisheye: bool) -> list[Form]:
    """In the order of preference. ROS's image tools do not take `omni`, so it must be named."""
    plumb_bob, equidistant = COEFFICIENTS["plumb_bob"], COEFFICIENTS["equidistant"]
    pinholes = [Form("plumb_bob", plumb_bob[:4], size), Form("plumb_bob", plumb_bob, size)]
    fisheyes = [Form("equidistant", equidistant[:2], size), Form("equidistant", equidistant, size)]
    forms = [*fisheyes, *pinholes] if is_fisheye else [*pinholes, *fisheyes]
    # With more terms, numerator and denominator can share a factor, and the fit never converges.
    forms.append(Form("rational_polynomial", (*plumb_bob[:4], "k4", "k5"), size))
    forms.append(Form("omni", COEFFICIENTS["omni"], size))
    return [form for form in forms if (form.model == model if model else form.model != "omni")]


@dataclass(frozen=True, eq=False)
class _RayFactor(Factor):
    form: Form
    rays: Array
    pixels: Array

    def linearize(self, values: Values) -> Linearization:
        pixels, _, by_lens = self.form.project(self.rays, values[NUMBERS])
        return Linearization(
            (pixels - self.pixels).ravel(), {NUMBERS: by_lens.reshape(pixels.size, -1)}
        )
