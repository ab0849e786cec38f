"""Sets aside an intensity or a ring field that holds something else than its name says."""

from collections.abc import Mapping

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.sensors.cloud_fields import (
    RING_NAMES,
    first_present,
    intensity_name,
    plain_names,
    scan_from_fields,
)
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.stamps import add_note

MIN_POINTS, SAMPLE_POINTS = 300, 3000
# LOAM and its heirs store the ring, and add to it a fraction of up to 0.2 for the point's time.
MIN_FRACTION, MAX_FRACTION, MIN_LEVELS = 0.002, 0.2, 4
# If the field is a function of a coordinate, it hardly changes between points sorted by that
# coordinate. A real intensity still changes by a fifth or more of what it does in random order.
MAX_CHANGE_SHARE = 0.05
RING_SAMPLE_POINTS, NEIGHBOURS = 300, 12
# Neighbouring rays of one ring lie along a line. Those of a zone also scatter across the line, by
# at least this angle and this fraction of their scatter along it.
MIN_ZONE_RAD, MIN_ZONE_SHARE = np.radians(0.2), 0.4


class FieldChecks:
    """Checks one lidar. Its first cloud with MIN_POINTS decides,
    so that all its scans are alike.
    """

    def __init__(self, source: str, notes: list[str]) -> None:
        self._source, self._notes = source, notes
        self._unfit: set[str] = set()
        self._has_decided = False

    def scan(self, fields: Mapping[str, Array], stamp_ns: int, frame: str, place: object) -> Scan:
        fields = {n: values for n, values in plain_names(fields).items() if n not in self._unfit}
        scan = scan_from_fields(fields, stamp_ns, frame, place)
        if self._has_decided or len(scan.points) < MIN_POINTS:
            return scan
        if is_zoned(scan):
            name, held = first_present(RING_NAMES, fields), "zones of the view, not rings"
        elif held := coded_in_intensity(scan):
            name, held = intensity_name(fields), f"{held}, not the strength of its return"
        else:
            self._has_decided = True
            return scan
        self._unfit.add(str(name))
        add_note(
            self._notes, f"In {self._source}, `{name}` holds {held}, so that field was ignored."
        )
        return self.scan(fields, stamp_ns, frame, place)


def coded_in_intensity(scan: Scan) -> str:
    """What the intensity field holds instead. Empty if it may well be an intensity."""
    scan = scan.sampled(SAMPLE_POINTS)
    if scan.intensity is None:
        return ""
    values, ranges = scan.intensity.astype(float), lengths(scan.points)
    shuffled = np.random.default_rng(0).permutation(len(values))
    # A scene of a few flat shades, as a simulator draws it, may follow any coordinate.
    if np.mean(values == np.median(values)) > 0.3:
        return ""
    fractions, levels = np.abs(values - values.round()), np.quantile(values, [0.1, 0.9]).round()
    if (
        np.ptp(levels) >= MIN_LEVELS - 1
        and MIN_FRACTION < np.quantile(fractions, 0.98) < MAX_FRACTION
    ):
        return "each point's ring and time"
    x, y, z = scan.points.T
    coordinates = {
        "range": ranges,
        "elevation": z / ranges,
        "ring": scan.ring,
        "height": z,
        "x": x,
        "y": y,
        "level range": np.hypot(x, y),
        "azimuth": np.arctan2(y, x),
        "time": scan.time_s,
        "number": np.arange(len(values)),
    }
    most = MAX_CHANGE_SHARE * np.abs(np.diff(values[shuffled])).mean()
    for name, coordinate in coordinates.items():
        if coordinate is not None:
            order = shuffled[np.argsort(coordinate[shuffled], kind="stable")]
            if np.abs(np.diff(values[order])).mean() < most:
                return f"each point's {name}"
    return ""


def is_zoned(scan: Scan) -> bool:
    """Whether the fullest "ring" fills an area of the view, as on a RoboSense M1 or a Livox."""
    if scan.ring is None:
        return False
    own = np.flatnonzero(scan.ring == np.bincount(scan.ring).argmax())
    if len(own) < RING_SAMPLE_POINTS:
        return False
    rays = unit(scan.points[np.random.default_rng(0).choice(own, RING_SAMPLE_POINTS, False)])
    near = rays[np.argpartition(-rays @ rays.T, NEIGHBOURS)[:, :NEIGHBOURS]]
    scatters = np.linalg.svd(near - near.mean(axis=1, keepdims=True), compute_uv=False)
    along, across = scatters[:, :2].T / np.sqrt(NEIGHBOURS)
    return bool(np.mean(across > np.maximum(MIN_ZONE_RAD, MIN_ZONE_SHARE * along)) > 0.5)
