"""Whether two frames of a recording were taken from one place."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.geometry.poses import unit
from calib_nodes.sensors.frames import Image, Scan

SAME_RAY_RAD = np.radians(0.3)
# A range may change by noise, and by a fraction where its ray shifts along a slanted surface.
NOISE_M, NOISE_SHARE = 0.05, 0.02
# People and boards may move, in this share of the rays.
MAX_MOVED_SHARE = 0.12
SAMPLE_POINTS, MAX_TREE_POINTS = 2000, 100_000
CHANGED_GRAY_LEVELS = 30
MAX_JOINED_SCANS = 10


def same_place(a: Scan, b: Scan) -> bool:
    ours = a.points[:: len(a.points) // SAMPLE_POINTS + 1]
    theirs = b.points[:: len(b.points) // MAX_TREE_POINTS + 1]
    angles, nearest = cKDTree(unit(theirs)).query(unit(ours), distance_upper_bound=SAME_RAY_RAD)
    met = np.isfinite(angles)
    before, after = (np.linalg.norm(p, axis=1) for p in (ours[met], theirs[nearest[met]]))
    moved = np.abs(after - before) > NOISE_M + NOISE_SHARE * before
    return bool(met.any() and moved.mean() < MAX_MOVED_SHARE)


def same_picture(a: Image, b: Image, changed_share: float) -> bool:
    ours, theirs = a.pixels.gray(4), b.pixels.gray(4)
    if ours.shape != theirs.shape:
        return False
    return bool((cv2.absdiff(ours, theirs) > CHANGED_GRAY_LEVELS).mean() <= changed_share)


def scan_at(scans: Sequence[Scan], stamp_ns: int) -> Scan:
    """The nearest. A lidar with no rings fills its view only over several, so these are joined."""
    nearest, *rest = sorted(scans, key=lambda scan: abs(scan.stamp_ns - stamp_ns))
    if nearest.ring is not None:
        return nearest
    others = (scan for scan in rest if not np.array_equal(scan.points[:9], nearest.points[:9]))
    joined = [nearest, *others][:MAX_JOINED_SCANS]
    intensities = [scan.intensity for scan in joined if scan.intensity is not None]
    return replace(
        nearest,
        points=np.concatenate([scan.points for scan in joined]),
        intensity=np.concatenate(intensities) if len(intensities) == len(joined) else None,
        time_s=None,
    )
