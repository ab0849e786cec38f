"""A lens as FAST-LIVO2's camera file. Its reader, vikit, takes four coefficients and no skew."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import lengths

MODELS = {
    "plumb_bob": ("Pinhole", ("cam_d0", "cam_d1", "cam_d2", "cam_d3")),
    "equidistant": ("EquidistantCamera", ("k1", "k2", "k3", "k4")),
}
# Under 1e-7 in its first coefficient, vikit takes any lens for a pinhole with no distortion.
LEAST_FIRST_COEFFICIENT = 2e-7
GRID, MAX_MISS_PX = 25, 3.0
FITTED = (
    "vikit has no model for this lens, so the nearest one was fitted. Its error is {:.2f} px RMS, "
    "and {:.2f} px at most."
)


def vikit_camera(lens: Intrinsics) -> tuple[dict[str, Any], str]:
    """The keys, and a remark if they are not the lens itself."""
    lens, remark = replace(lens, R_image_camera=np.eye(3)), ""
    model = lens.model.replace("rational_polynomial", "plumb_bob")
    if model not in MODELS or any(lens.distortion[4:]) or lens.K[0, 1]:
        lens, misses_px = min((_fitted(lens, each) for each in MODELS), key=lambda f: f[1].max())
        if (rms_px := np.sqrt(np.mean(misses_px**2))) > MAX_MISS_PX:
            raise InputError(
                f"FAST-LIVO2's nearest lens model misses this one by {rms_px:.0f} px: "
                "rectify the images, and calibrate on those"
            )
        model, remark = lens.model, FITTED.format(rms_px, misses_px.max())
    name, keys = MODELS[model]
    coefficients = [*map(float, lens.distortion), 0.0, 0.0, 0.0, 0.0][:4]
    is_bent = model == "equidistant" or any(coefficients)
    if is_bent and abs(coefficients[0]) < LEAST_FIRST_COEFFICIENT:
        coefficients[0] = LEAST_FIRST_COEFFICIENT
    return {
        "cam_model": name,
        "cam_width": lens.width,
        "cam_height": lens.height,
        "scale": 1.0,
        **dict(zip(("cam_fx", "cam_fy", "cam_cx", "cam_cy"), _pinhole(lens), strict=True)),
        **dict(zip(keys, coefficients, strict=True)),
    }, remark


def _pinhole(lens: Intrinsics) -> list[float]:
    return lens.K[[0, 1, 0, 1], [0, 1, 2, 2]].astype(float).tolist()


def _fitted(lens: Intrinsics, model: str) -> tuple[Intrinsics, Array]:
    """With its misses on a grid over the image, as far as vikit sees: ahead of the camera."""
    grid = np.meshgrid(np.linspace(0, lens.width - 1, GRID), np.linspace(0, lens.height - 1, GRID))
    rays = lens.unproject(np.stack(grid, axis=-1).reshape(-1, 2))
    rays = rays[rays[:, 2] > 0]
    pixels = lens.project(rays)

    def of(values: Array) -> Intrinsics:
        fx, fy, cx, cy, *distortion = values.tolist()
        K = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
        return Intrinsics(lens.width, lens.height, K, model, tuple(distortion))

    start = [lens.focal_px, lens.focal_px, *lens.K[:2, 2], 0.0, 0.0, 0.0, 0.0]
    fit = least_squares(lambda x: (of(x).project(rays) - pixels).ravel(), start, x_scale="jac")
    return of(fit.x), lengths(fit.fun.reshape(-1, 2))
