"""A result in plain words, for the summary and the report."""

from collections.abc import Mapping

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.results.joints import is_mount, roll_pitch_yaw
from calib_nodes.rig.estimate import AXES
from calib_nodes.solver.calibration import Calibration, Transform

UNDETERMINED = "undetermined"
# For each axis of the optical frame: the words for a camera on its positive and negative side.
SIDES = {
    "tz": ("ahead of {}", "behind {}", "how far ahead of {} it is"),
    "ty": ("below {}", "above {}", "its height"),
    "tx": ("to the right of {}", "to the left of {}", "its sideways offset"),
}
METHODS = {
    "natural": "the natural scene",
    "trihedron": "the edges at the stops",
    "checkerboard": "the checkerboard",
    "board": "the boards",
    "motion": "the motion",
    "clicks": "the picked pairs",
    "spin": "the rotor's turns",
    "boresight": "the INS's path",
    "surfaces": "the surfaces that two lidars share",
    "wheels": "the wheels",
    "floor": "the floor",
}
TURNS = {"rx": "its tilt up or down", "ry": "its turn left or right", "rz": "its roll"}


def verdict_in_words(calibration: Calibration) -> str:
    if calibration.verdict == "failed":
        return "No transform was found."
    if calibration.verdict == "partial":
        return "Only part of the calibration is known. Read the reasons before you use it."
    if any(row.undetermined for row in calibration.transforms):
        return "Every axis that has a meaning on this mount is known."
    return "All six axes are known."


def overview_in_words(calibration: Calibration) -> list[str]:
    """The accuracy, the methods behind it, and what would improve it most."""
    rows = calibration.transforms
    by_target = len({row.target for row in rows}) > 1
    lines = []
    for row in rows:
        name = f" of {row.target if by_target else row.source}" * (len(rows) > 1)
        methods = _listed([METHODS.get(stage, stage) for stage in row.stages] or ["a file"])
        lines.append(f"Accuracy{name} (1σ): {accuracy_in_words(row)}, from {methods}.")
    lines += calibration.remarks
    lines += wheels_in_words(calibration.wheels)
    lines += [calibration.boxes_unused] * bool(calibration.boxes_unused)
    return lines + [f"To improve it: {calibration.next_step}"] * bool(calibration.next_step)


def wheels_in_words(errors: Mapping[str, float]) -> list[str]:
    def percent(key: str, less: str, more: str) -> str:
        size = f"{100 * abs(errors[key]):.2f} ± {100 * errors.get(f'sigma_{key}', 0.0):.2f}%"
        return f"{size} too {more if errors[key] > 0 else less}"

    if "scale_error" not in errors:
        return []
    parts = [f"the wheels to be {percent('scale_error', 'small', 'large')}"]
    if "track_error" in errors:
        parts.append(f"their track {percent('track_error', 'narrow', 'wide')}")
    return [f"The odometry takes {', and '.join(parts)}."]


def accuracy_in_words(row: Transform) -> str:
    """The root sum of squares over the axes that are known."""
    parts = []
    for sigmas, scale, unit in ((row.sigma_deg, 1, "°"), (row.sigma_m, 1000, " mm")):
        if known := [sigma for sigma in sigmas if sigma is not None]:
            parts.append(f"{_two_digits(scale * float(np.linalg.norm(known)))}{unit}")
    if parts and row.undetermined:
        parts[-1] += f" without {_listed(list(row.undetermined))}"
    if row.sigma_px is not None and parts:
        parts.append(f"{_two_digits(row.sigma_px)} px in the overlay")
    return ", ".join(parts) or "no axis is known"


def transform_in_words(row: Transform) -> list[str]:
    sentences = _mount_in_words(row) if is_mount(row) else _camera_in_words(row)
    if row.time_offset_s is not None:
        sigma = "" if row.sigma_time_s is None else f" ± {1000 * row.sigma_time_s:.2g}"
        sign = "-" if row.time_offset_s < 0 else "+"
        sentences.append(
            f"For one instant, {row.source} stamp = {row.target} stamp "
            f"{sign} {1000 * abs(row.time_offset_s):.1f}{sigma} ms."
        )
    return sentences


def sigmas_in_words(row: Transform) -> dict[str, str]:
    """Each axis's 1σ with its unit."""
    stated = [None if s is None else f"{_two_digits(s)}°" for s in row.sigma_deg]
    stated += [None if s is None else f"{_two_digits(1000 * s)} mm" for s in row.sigma_m]
    return {
        axis: UNDETERMINED if axis in row.undetermined else sigma or "not stated"
        for axis, sigma in zip(AXES, stated, strict=True)
    }


def undetermined_in_words(row: Transform) -> str:
    """The warning that goes wherever the row's numbers go. Empty if there is nothing to warn of."""
    if not row.undetermined:
        return ""
    return (
        f"Undetermined: {', '.join(row.undetermined)}, in the axes of {row.target}. "
        "The values given there are placeholders, not measurements."
    )


def _camera_in_words(row: Transform) -> list[str]:
    # In the camera's own axes, the words hold for any mounting and each is one σ's axis.
    offsets_m = dict(zip(AXES[3:], -row.T_target_source[:3, 3], strict=True))
    places: list[str] = []
    for axis, sides in SIDES.items():
        if axis not in row.undetermined:
            side = sides[int(offsets_m[axis] < 0)].format("it" if places else "the lidar")
            places.append(f"{100 * abs(offsets_m[axis]):.1f} cm {side}")
    sentences = [f"Facing as it does, the camera is {_listed(places)}."] if places else []
    unknown = [TURNS[axis] for axis in TURNS if axis in row.undetermined]
    if len(unknown) < len(TURNS):
        R = row.T_target_source[:3, :3]
        sentences.append(
            f"The camera looks along the lidar's {_nearest_axis(R[2])}, "
            f"and the top of its image is towards {_nearest_axis(-R[1])}."
        )
    unknown += [SIDES[axis][2].format("the lidar") for axis in SIDES if axis in row.undetermined]
    return sentences + ([f"Not measured: {_listed(unknown)}."] if unknown else [])


def _mount_in_words(row: Transform) -> list[str]:
    def value(name: str, axis: str, text: str) -> str:
        return f"{name} {text}" + (f" ({UNDETERMINED})" if axis in row.undetermined else "")

    T = row.T_target_source
    offsets = [value(a[1], a, f"{100 * m:.2f} cm") for a, m in zip(AXES[3:], T[:3, 3], strict=True)]
    angles = zip(("roll", "pitch", "yaw"), AXES[:3], np.degrees(roll_pitch_yaw(T)), strict=True)
    turns = [value(name, axis, f"{degrees:.3f}°") for name, axis, degrees in angles]
    return [
        f"In {row.target}, the {'camera' if row.intrinsics else 'lidar'} is at {_listed(offsets)}.",
        f"It is turned by {_listed(turns)}, about the fixed axes x, y, z in that order.",
    ]


def _nearest_axis(direction: Array) -> str:
    axis = int(np.argmax(np.abs(direction)))
    off_deg = np.degrees(np.arccos(min(1.0, abs(direction[axis]))))
    return f"{'+' if direction[axis] > 0 else '-'}{'xyz'[axis]} ({off_deg:.1f}° off)"


def _two_digits(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def _listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
