"""A result in plain words, for the summary and the report."""

from collections.abc import Mapping

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose
from calib_nodes.results.joints import decimals, is_mount, roll_pitch_yaw
from calib_nodes.rig.estimate import AXES
from calib_nodes.solver.axis_names import BODY, axes_in_words, axis_names, listed
from calib_nodes.solver.calibration import Calibration, Transform

UNDETERMINED = "undetermined"
PLACEHOLDERS = "The values on those axes are placeholders, not measurements."
ANGLES = ("roll", "pitch", "yaw")
# For each axis of the optical frame: the words for a camera on its positive and negative side.
SIDES = {
    "tz": (
        "ahead of {}",
        "behind {}",
    ),
    "ty": ("below {}", "above {}"),
    "tx": ("to the right of {}", "to the left of {}"),
}
SENSORS = {"imu": "IMU", "scanner": "2D lidar"}
METHODS = {
    "natural": "the natural scene",
    "trihedron": "the edges at the stops",
    "checkerboard": "the printed board",
    "board": "the boards",
    "motion": "the motion",
    "clicks": "the picked pairs",
    "spin": "the rotor's turns",
    "boresight": "the INS's path",
    "surfaces": "the surfaces that two lidars share",
    "wheels": "the wheels",
    "floor": "the floor",
    "imu": "the IMU's readings",
}


def verdict_in_words(calibration: Calibration, used: Calibration) -> str:
    """`used` is the calibration, or its refined result."""
    if calibration.verdict == "failed":
        return "No transform was found."
    if calibration.verdict == "partial" and used.verdict == "good":
        return (
            "That verdict is for the given intrinsics. With the refined lens, the result is good."
        )
    if calibration.verdict == "partial" and used.is_usable:
        lens = "With the refined lens, every axis" if not calibration.is_usable else "Every axis"
        return f"{lens} that a drive on a level floor can show is determined."
    if calibration.verdict == "partial":
        return "Read the reasons below before you use this result."
    if any(row.undetermined for row in calibration.transforms):
        return "Every axis that has a meaning on this mount is determined."
    return "All six axes are determined."


def identity_in_words(calibration: Calibration) -> list[str]:
    """What is known of it."""
    parts = (
        calibration.name and f"Robot: {calibration.name}",
        calibration.recorded_at and f"Recorded: {calibration.recorded_at}",
        calibration.fingerprint and f"Input's fingerprint: {calibration.fingerprint}",
    )
    return list(filter(None, parts))


def overview_in_words(calibration: Calibration) -> list[str]:
    """Each row's accuracy, and the methods behind it."""
    lines = []
    for row in calibration.transforms:
        methods = listed([METHODS.get(stage, stage) for stage in row.stages] or ["a file"])
        name = _of_which(row, calibration)
        lines.append(f"Accuracy{name} (1σ): {accuracy_in_words(row)}, from {methods}.")
    return lines


def unmeasured_in_words(calibration: Calibration) -> list[str]:
    return [
        f"Not determined{_of_which(row, calibration)}: {_undetermined(row)}."
        for row in calibration.transforms
        if row.undetermined
    ]


def wheels_in_words(errors: Mapping[str, float]) -> list[str]:
    def percent(key: str, less: str, more: str) -> str:
        size = f"{100 * abs(errors[key]):.2f} ± {100 * errors.get(f'sigma_{key}', 0.0):.2f}%"
        return f"{size} too {more if errors[key] > 0 else less}"

    if "scale_error" not in errors:
        return []
    parts = [f"a wheel radius that is {percent('scale_error', 'small', 'large')}"]
    if "track_error" in errors:
        parts.append(f"a wheel separation that is {percent('track_error', 'narrow', 'wide')}")
    return [f"The wheel odometry assumes {', and '.join(parts)}."]


def accuracy_in_words(row: Transform) -> str:
    """The root sum of squares over the axes that are known."""
    parts = []
    for sigmas, scale, unit in ((row.sigma_deg, 1, "°"), (row.sigma_m, 1000, " mm")):
        if known := [sigma for sigma in sigmas if sigma is not None]:
            parts.append(f"{_two_digits(scale * float(np.linalg.norm(known)))}{unit}")
    if parts and row.undetermined:
        parts[-1] += f" on {len(AXES) - len(row.undetermined)} of the six axes"
    # A rig's camera with an open axis has an overlay error that only reflects the prior.
    if row.sigma_px is not None and parts and not (row.measured_against and row.undetermined):
        parts.append(f"{_two_digits(row.sigma_px)} px in the overlay")
    return ", ".join(parts) or "no axis is determined"


def transform_in_words(row: Transform) -> list[str]:
    sentences = _camera_in_words(row) if _ends_in_camera(row) else _mount_in_words(row)
    if row.time_offset_s is not None:
        sigma = "" if row.sigma_time_s is None else f" ± {1000 * row.sigma_time_s:.2g}"
        sign = "-" if row.time_offset_s < 0 else "+"
        sentences.append(
            f"Time offset: {row.source} stamp = {row.target} stamp {sign} "
            f"{1000 * abs(row.time_offset_s):.1f}{sigma} ms."
        )
    for name, bias, unit, places in (
        ("gyro", row.gyro_bias_rad_s, "rad/s", 5),
        ("accelerometer", row.accel_bias_m_s2, "m/s²", 3),
    ):
        if bias:
            sentences.append(f"The {name}'s bias was ({', '.join(decimals(bias, places))}) {unit}.")
    return sentences


def sigmas_in_words(row: Transform) -> dict[str, str]:
    """Each axis's 1σ with its unit, by the axis's name."""
    stated = [None if s is None else f"{_two_digits(s)}°" for s in row.sigma_deg]
    stated += [None if s is None else f"{_two_digits(1000 * s)} mm" for s in row.sigma_m]
    return {
        names_of(row)[axis]: UNDETERMINED if axis in row.undetermined else sigma or "not stated"
        for axis, sigma in zip(AXES, stated, strict=True)
    }


def undetermined_in_words(row: Transform) -> str:
    """The warning that goes wherever the row's numbers go. Empty if there is nothing to warn of."""
    if not row.undetermined:
        return ""
    whose = f" for {row.source}" * bool(row.measured_against)
    return f"Undetermined{whose}: {_undetermined(row)}. {PLACEHOLDERS}"


def names_of(row: Transform) -> Mapping[str, str]:
    return axis_names(row.target, is_camera=_ends_in_camera(row))


def _ends_in_camera(row: Transform) -> bool:
    return not is_mount(row) and row.kind != "imu"


def _undetermined(row: Transform) -> str:
    return f"{axes_in_words(row.undetermined, names_of(row))}, in the axes of {row.target}"


def _of_which(row: Transform, calibration: Calibration) -> str:
    rows = calibration.transforms
    by_target = len({each.target for each in rows}) > 1
    return f" for {row.target if by_target else row.source}" * (len(rows) > 1)


def _camera_in_words(row: Transform) -> list[str]:
    # In the camera's own axes, the words suit any mounting, and each offset has its own σ.
    offsets_m = dict(zip(AXES[3:], -row.T_target_source[:3, 3], strict=True))
    places: list[str] = []
    for axis, sides in SIDES.items():
        if axis not in row.undetermined:
            side = sides[int(offsets_m[axis] < 0)].format("it" if places else "the lidar")
            places.append(f"{100 * abs(offsets_m[axis]):.1f} cm {side}")
    sentences = [f"Along its own axes, the camera is {listed(places)}."] if places else []
    if set(AXES[:3]) - set(row.undetermined):
        R = row.T_target_source[:3, :3]
        sentences.append(
            f"The camera looks along the lidar's {_nearest_axis(R[2])}, "
            f"and the top of its image is towards {_nearest_axis(-R[1])}."
        )
    return sentences


def _mount_in_words(row: Transform) -> list[str]:
    T, sensor = row.T_target_source, "camera" if row.intrinsics else SENSORS.get(row.kind, "lidar")
    if not is_mount(row):
        # `calib motion --imu` gives the path's frame in the IMU's.
        sensor = f"frame {row.source}"
    offsets = [
        f"{axis[1]} {100 * metres:.2f} cm" + f" ({UNDETERMINED})" * (axis in row.undetermined)
        for axis, metres in zip(AXES[3:], T[:3, 3], strict=True)
    ]
    # Give a camera's angles from level and facing forward.
    # Zero angles of the optical frame would mean looking straight up.
    is_turned = row.intrinsics is not None and names_of(row) is BODY
    angles = np.degrees(roll_pitch_yaw(T @ pose(R_OPTICAL_FORWARD) if is_turned else T))
    turns = [f"{name} {angle:.3f}°" for name, angle in zip(ANGLES, angles, strict=True)]
    start = "From upright and facing forward, it" if is_turned else "It"
    sentences = [
        f"In {row.target}, the {sensor} is at {listed(offsets)}.",
        f"{start} is turned by {listed(turns)}, about the fixed axes x, y, z in that order.",
    ]
    # A turn about one of the target's axes may change any of the three, so none is singled out.
    if unknown := [axis[1] for axis in AXES[:3] if axis in row.undetermined]:
        sentences.append(
            f"Its rotation about the {listed(unknown)} axis of {row.target} is {UNDETERMINED}."
        )
    return sentences


def _nearest_axis(direction: Array) -> str:
    axis = int(np.argmax(np.abs(direction)))
    off_deg = np.degrees(np.arccos(min(1.0, abs(direction[axis]))))
    return f"{'+' if direction[axis] > 0 else '-'}{'xyz'[axis]} ({off_deg:.1f}° off)"


def _two_digits(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")
