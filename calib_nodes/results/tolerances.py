"""`calib diff`'s tolerance file: limits by frame and by axis, and the axes that are waived."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from calib_nodes.errors import InputError
from calib_nodes.results.fields import Fields
from calib_nodes.rig.estimate import AXES
from calib_nodes.text.documents import read_yaml

UNITS = ("deg",) * 3 + ("m",) * 3
AXIS_KEYS = tuple(f"{axis}_{unit}" for axis, unit in zip(AXES, UNITS, strict=True))
KEYS = ("tolerance_deg", "tolerance_m", *AXIS_KEYS, "waive")
WAIVED = math.inf

# For each axis, in radians or metres. None where the file says nothing.
Limits = tuple[float | None, ...]
UNSTATED: Limits = (None,) * len(AXES)


@dataclass(frozen=True)
class Tolerances:
    default: Limits = UNSTATED
    frames: Mapping[str, Limits] = field(default_factory=dict)
    path: Path | None = None

    def of(self, frame: str) -> Limits:
        pairs = zip(self.frames.get(frame, UNSTATED), self.default, strict=True)
        return tuple(default if own is None else own for own, default in pairs)

    def check_frames(self, known: Collection[str]) -> None:
        """A misspelt frame would leave its sensor under the default limits."""
        for frame in self.frames:
            if frame not in known:
                raise InputError(
                    f"{self.path}: frames.{frame} is no sensor of the compared files: choose from "
                    f"{', '.join(sorted(known))}"
                )


def read_tolerances(path: Path) -> Tolerances:
    document = read_yaml(path)
    if not isinstance(document, Mapping) or not document:
        raise InputError(f"{path} holds no tolerances: give it a `default` or a `frames` mapping")
    fields = Fields(document, f"{path}: ")
    _check_keys(fields, ("default", "frames"))
    frames = fields.section("frames")
    by_frame = {str(name).lstrip("/"): _limits(frames.section(name)) for name in frames.data}
    return Tolerances(_limits(fields.section("default")), by_frame, path)


def _limits(fields: Fields) -> Limits:
    _check_keys(fields, KEYS)
    waive = fields.data.get("waive")
    waived = (
        AXES if waive == "all" else (waive,) if isinstance(waive, str) else fields.texts("waive")
    )
    if not set(waived) <= set(AXES):
        raise fields.error("waive", f"must be `all`, or list axes out of {' '.join(AXES)}")
    general = {unit: _limit(fields, f"tolerance_{unit}") for unit in UNITS}
    limits = []
    for axis, key, unit in zip(AXES, AXIS_KEYS, UNITS, strict=True):
        if axis in waived and key in fields.data:
            raise fields.error(key, "is waived too: keep one of the two")
        limits.append(WAIVED if axis in waived else _limit(fields, key) or general[unit])
    return tuple(limits)


def _limit(fields: Fields, key: str) -> float | None:
    if key not in fields.data:
        return None
    if isinstance(fields.data[key], bool) or (value := fields.number(key) or 0.0) <= 0:
        raise fields.error(key, "must be a number above zero")
    return math.radians(value) if key.endswith("_deg") else value


def _check_keys(fields: Fields, known: Collection[str]) -> None:
    for key in fields.data:
        if key not in known:
            raise fields.error(
                f"{key!s:.60}", f"is not a known key: choose from {', '.join(known)}"
            )
