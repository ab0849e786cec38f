"""Which lens model a calibration's coefficients are for, and what was assumed to tell."""

import re

from calib_nodes.errors import InputError
from calib_nodes.sensors.settings import RECTIFIED

MODEL_NAMES = {
    "plumb_bob": (
        *("none", "plumb_bob", "radtan", "radial_tangential", "pinhole", "opencv", "standard"),
        *("brown_conrady", "brown", "modified_brown_conrady", "inverse_brown_conrady"),
    ),
    "rational_polynomial": ("rational_polynomial", "rational", "full_opencv"),
    "equidistant": (
        *("equidistant", "equi", "fisheye", "kannala_brandt", "kannala_brandt4", "kb4"),
        *("kannalabrandt8", "equidistantcamera", "opencv_fisheye"),
    ),
    "omni": ("omni", "mei"),
    RECTIFIED: (RECTIFIED, "undistorted"),
}
MAX_COEFFICIENTS = {"plumb_bob": 14, "rational_polynomial": 14, "equidistant": 4, "omni": 6}
MAX_VALUE = 1e9
# Tangential coefficients are at most this large, absolutely and relative to the radial ones. A
# fisheye's k3 and k4, which take the same two places in the list, are seldom so small.
MAX_TANGENTIAL, MAX_TANGENTIAL_SHARE = 0.005, 0.02
HOW_TO_STATE = "--lens-model (for the nodes, the setting sensors.lens_model)"


def known_model(name: str) -> str | None:
    spelt = re.sub("[ -]", "_", name.strip().lower())
    spelt = re.sub(r"^(rs2?[._])?distortion[._]", "", spelt)
    return next((model for model, names in MODEL_NAMES.items() if spelt in names), None)


def is_panorama(name: str) -> bool:
    return bool(re.search("equirect|spherical|panoram", name.lower()))


def unsupported(name: str, source: str) -> InputError:
    if is_panorama(name):
        return InputError(
            f"{source} is for an equirectangular panorama, which is stitched from several lenses:"
            " give the fisheye image of one lens, or a pinhole view cut from the panorama"
        )
    return InputError(
        f"{source} has the lens model {name!r:.40}, which is not supported: calibrate with one of"
        f" {', '.join(MAX_COEFFICIENTS)}, or if it is one of those, name it with --lens-model"
    )


def lens_of(name: str, values: tuple[float, ...], source: str) -> tuple[str, tuple[float, ...]]:
    """The model and its coefficients. With no name, the model is inferred from them if possible."""
    model = known_model(name) if name else _unnamed_model(values, source)
    if model is None:
        raise unsupported(name, source)
    most = MAX_COEFFICIENTS[model]
    finite = all(abs(value) < MAX_VALUE for value in values)
    if any(values[most:]) or not finite or (model == "omni" and not values):
        raise InputError(
            f"{source} has {len(values)} distortion coefficients that {model} cannot take:"
            f" give up to {most} finite ones"
        )
    if model == "plumb_bob" and any(values[5:]):
        model = "rational_polynomial"
    # Zeros past a model's usual number would only trouble the tools that read an export.
    usual = 5 if model == "plumb_bob" else 8
    return model, values[: most if any(values[usual:]) else min(most, usual)]


def assumption(name: str, values: tuple[float, ...], source: str) -> str:
    """A sentence on what `lens_of` assumes for these arguments. Empty if it assumes nothing."""
    if not name and not values:
        return f"No distortion was found in {source}, so the images are taken to have none."
    if not name and len(values) == 4:
        return (
            f"{source} names no lens model, and its four coefficients were taken as plumb_bob's."
            f" For a fisheye, state equidistant with {HOW_TO_STATE}."
        )
    if "inverse" in name.lower() and any(values):
        return f"{source} says {name}, which was read as plumb_bob, as RealSense's driver does."
    return ""


def _unnamed_model(values: tuple[float, ...], source: str) -> str:
    if len(values) == 4:
        radial, last = (max(map(abs, pair)) for pair in (values[:2], values[2:]))
        if last > min(MAX_TANGENTIAL, MAX_TANGENTIAL_SHARE * radial):
            raise InputError(
                f"{source} has four distortion coefficients but names no lens model: state"
                f" equidistant (cv2.fisheye's k1 to k4) or plumb_bob (k1 k2 p1 p2) with"
                f" {HOW_TO_STATE}"
            )
    return "plumb_bob"
