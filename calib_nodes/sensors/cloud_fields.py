"""From a cloud's named fields, whichever driver or file they came from, to a Scan."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.stamps import SECOND_NS

# Each in order of preference. Livox's `line` is no ring: it sweeps the whole view.
INTENSITY_NAMES = ("intensity", "reflectivity", "reflectance", "signal", "remission", "i")
RING_NAMES = ("ring", "channel", "laser_id", "laser_number", "ring_id")
TIME_NAMES = ("time", "t", "timestamp", "time_stamp", "offset_time", "time_offset", "timestamps")
# Drivers mark a lost return with NaN, zero or a huge number. Map coordinates stay below this.
MAX_COORDINATE_M = 1e8
MAX_RING = 4096
# A message's fields are interleaved. A block of this many points stays in the CPU cache while each
# field is read.
BLOCK_POINTS = 8192
# The stride for sampling whether a field varies. It is prime, so that it favours no ring.
SPARSE_STEP = 37
# Point times are in whichever unit makes one scan last no longer than this.
MAX_SCAN_S = 0.9
TIME_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)


def scan_from_fields(
    fields: Mapping[str, Array], stamp_ns: int, frame: str, source: object
) -> Scan:
    """The fields are of one shape, one value a point. Lost returns are left out."""
    fields = plain_names(fields)
    if not {"x", "y", "z"} <= fields.keys():
        found = ", ".join(fields) or "none"
        raise InputError(f"{source} has no x, y and z fields (found: {found}): give a 3D cloud")
    with np.errstate(invalid="ignore", over="ignore"):
        names = [
            intensity_name(fields),
            *(first_present(n, fields) for n in (RING_NAMES, TIME_NAMES)),
        ]
        points, kept = _returns(fields, [name for name in names if name])
        intensity, ring, times = (kept[name] if name and len(points) else None for name in names)
        time_s = _seconds_from_stamp(times, stamp_ns)
        return Scan(stamp_ns, frame, points, _intensity(intensity), _ring(ring), time_s)


def _returns(fields: Mapping[str, Array], names: Sequence[str]) -> tuple[Array, dict[str, Array]]:
    """The points that are not lost, and their values of the named fields."""
    count, rows, end = fields["x"].size, len(fields["x"]), 0
    block_rows = max(1, BLOCK_POINTS * rows // max(count, 1))
    points = np.empty((count, 3))
    kept = {name: np.empty(count, fields[name].dtype) for name in names}
    for first in range(0, rows, block_rows):
        block = slice(first, first + block_rows)
        xyz = np.array([fields[axis][block] for axis in "xyz"], float).reshape(3, -1)
        size = np.abs(xyz[0]) + np.abs(xyz[1]) + np.abs(xyz[2])
        valid = (size > 0) & (size < MAX_COORDINATE_M)
        keep = slice(None) if valid.all() else np.flatnonzero(valid)
        start, end = end, end + int(np.count_nonzero(valid))
        for number, column in enumerate(xyz):
            points[start:end, number] = column[keep]
        for name, values in kept.items():
            values[start:end] = fields[name][block].reshape(-1)[keep]
    # Shrink in place: a view would keep the lost returns' memory, and a copy takes another pass.
    points.resize((end, 3), refcheck=False)
    return points, {name: values[:end] for name, values in kept.items()}


def plain_names(fields: Mapping[str, Array]) -> dict[str, Array]:
    return {name.lower().removeprefix("scalar_"): values for name, values in fields.items()}


def intensity_name(fields: Mapping[str, Array]) -> str | None:
    """The first intensity field that varies.
    Ouster's low-data profiles fill only `reflectivity`.
    """
    *preferred, last = [name for name in INTENSITY_NAMES if name in fields] or [""]
    step = SPARSE_STEP if fields["x"].size > BLOCK_POINTS else 1
    varying = (name for name in preferred if _intensity(fields[name].flat[::step]) is not None)
    return next(varying, last or None)


def first_present(names: tuple[str, ...], fields: Mapping[str, object]) -> str | None:
    return next((name for name in names if name in fields), None)


def _intensity(values: Array | None) -> Array | None:
    """None for a constant field, as converters write. Constant rings and times are dropped too."""
    if values is None or not len(values):
        return None
    values = values.astype(np.float32)
    values[~np.isfinite(values)] = 0
    return values if values.max() > values.min() else None


def _ring(values: Array | None) -> Array | None:
    if values is None or not 0 <= values.min() < values.max() < MAX_RING:
        return None
    return values.astype(np.int32)


def _seconds_from_stamp(values: Array | None, stamp_ns: int) -> Array | None:
    """Point times in seconds from the header's stamp.

    Drivers disagree on the unit and the origin, so both are inferred from the values.
    """
    if values is None:
        return None
    times = values.astype(np.float64)
    first, last = times.min(), times.max()
    unit_s = next((unit for unit in TIME_UNITS_S if 0 < (last - first) * unit <= MAX_SCAN_S), None)
    if unit_s is None:
        return None
    origins, reach = (0.0, stamp_ns / SECOND_NS / unit_s), MAX_SCAN_S / unit_s
    # If neither origin fits, the points are on another clock than the header. Count from the first.
    times -= next((each for each in origins if first - reach <= each <= last + reach), first)
    times *= unit_s
    return times
