"""What the lidar saw on and around a panel: where beams returned from it, and how brightly."""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np
from scipy.ndimage import label
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.geometry.planes import distances_beyond
from calib_nodes.methods.boards.panels import THICKNESS_M, Panel
from calib_nodes.sensors.frames import Scan

MAX_SAMPLES = 12_000
# Beams this far beside the panel, as a share of its size, show where it ends.
AROUND_SHARE = 0.15
NEIGHBOURS = 8
# A gap wider than this many beam spacings means that returns were lost. The first is for a cloud
# with no rings, and the second along a ring.
LOST_SPACINGS, LOST_STEPS = 1.5, 3.5
# Neighbours lie along a ring if the ratio of their two variances is below `LEAST_ROUNDNESS`. If
# over `MAX_LINED_SHARE` of them do, the gaps are those between rings, and not lost returns.
LEAST_ROUNDNESS, MAX_LINED_SHARE = 0.1, 0.1
FINEST_M = 0.001


@dataclass(frozen=True, eq=False)
class PanelSamples:
    # Where each beam meets the panel's plane.
    flat: Array
    returned: Array
    # Beams with no return at all: from black print, or through a hole to the sky.
    lost: Array
    # The normalised intensity: 1 for white, and 1 everywhere if the lidar gives none.
    shades: Array
    # All zero if the lidar has no rings.
    ring: Array
    # The distance between neighbouring beams on the panel.
    spacing_m: float

    @classmethod
    def of(cls, panel: Panel, scan: Scan) -> "PanelSamples":
        own = panel.flat(panel.scan.points)
        scan = scan.select(scan.points @ panel.plane > 0.1)
        flat, around_m = panel.flat(scan.points), AROUND_SHARE * np.ptp(own, axis=0).max()
        near = ((flat > own.min(axis=0) - around_m) & (flat < own.max(axis=0) + around_m)).all(1)
        scan, flat = scan.select(near), flat[near]
        depths_m = distances_beyond(panel.plane, scan.points)
        returned = np.abs(depths_m) < THICKNESS_M
        # A beam that ends in front of the plane is occluded, and says nothing about the board.
        told = depths_m > -THICKNESS_M
        lost, spacing_m = _lost_beams(own, flat, scan.ring)
        shades = np.zeros(len(flat))
        shades[returned] = _shades(scan.select(returned))
        none, ring = (
            np.zeros(len(lost), bool),
            np.zeros(len(flat)) if scan.ring is None else scan.ring,
        )
        samples = cls(
            np.vstack([flat[told], lost[:, :2]]),
            np.append(returned[told], none),
            np.append(np.zeros(told.sum(), bool), ~none),
            np.append(shades[told], none),
            np.append(ring[told], lost[:, 2]),
            spacing_m,
        )
        order = np.random.default_rng(0).permutation(len(samples.flat))
        return samples.select(order[:MAX_SAMPLES])

    @cached_property
    def to_void_m(self) -> Array:
        """The distance from each beam to the nearest one that did not return from the board."""
        voids = np.vstack([self.flat[~self.returned], [[1e3, 1e3]]])
        return cKDTree(voids).query(self.flat)[0]

    def select(self, kept: Array | slice) -> "PanelSamples":
        return replace(
            self,
            flat=self.flat[kept],
            returned=self.returned[kept],
            lost=self.lost[kept],
            shades=self.shades[kept],
            ring=self.ring[kept],
        )


def _shades(scan: Scan) -> Array:
    """Intensities normalised for each ring's gain, and clipped: a glint may be ten times white."""
    if scan.intensity is None or not np.ptp(scan.intensity):
        return np.ones(len(scan.points))
    intensity = scan.intensity - min(scan.intensity.min(), 0.0)
    usual = max(float(np.quantile(intensity, 0.85)), 1e-9)
    white = np.full(len(intensity), usual)
    for number in () if scan.ring is None else np.unique(scan.ring):
        own = float(np.quantile(intensity[scan.ring == number], 0.85))
        white[scan.ring == number] = own if own > usual / 2 else usual
    return np.minimum(intensity / white, 1.1)


def _lost_beams(own: Array, flat: Array, ring: Array | None) -> tuple[Array, float]:
    """The beams missing within the panel, as rows of x, y and ring; and the beams' spacing."""
    places, spacing_m = _gaps_between(own, flat) if ring is None else _gaps_along(flat, ring)
    hull = cv2.convexHull(own.astype(np.float32))
    inside = [cv2.pointPolygonTest(hull, place, False) > 0 for place in places[:, :2].tolist()]
    return places[np.array(inside, bool)], spacing_m


def _gaps_between(own: Array, flat: Array) -> tuple[Array, float]:
    tree, some = cKDTree(flat), own[:: max(1, len(own) // 300)]
    gaps_m, nearest = tree.query(some, NEIGHBOURS + 1)
    offsets = flat[nearest] - some[:, None]
    spreads = np.linalg.eigvalsh(offsets.swapaxes(1, 2) @ offsets)
    spacing_m = max(float(np.median(gaps_m[:, -1])) * np.sqrt(np.pi / NEIGHBOURS), FINEST_M)
    if np.mean(spreads[:, 0] <= LEAST_ROUNDNESS * spreads[:, 1]) > MAX_LINED_SHARE:
        return np.zeros((0, 3)), spacing_m
    ticks = (np.arange(along.min(), along.max() + spacing_m, spacing_m) for along in own.T)
    places = np.stack(np.meshgrid(*ticks, [0.0]), -1)[:, :, 0]
    gaps = label(tree.query(places[..., :2])[0] > LOST_SPACINGS * spacing_m)[0]
    # A gap that is open to the outside lies beside the board, as between the legs of its stand.
    beside = np.concatenate([[0], gaps[[0, -1]].ravel(), gaps[:, [0, -1]].ravel()])
    return places[~np.isin(gaps, beside)], spacing_m


def _gaps_along(flat: Array, ring: Array) -> tuple[Array, float]:
    filled, steps_m = [np.zeros((0, 3))], []
    for line in (np.column_stack([flat, ring])[ring == number] for number in np.unique(ring)):
        if len(line) > NEIGHBOURS:
            way = np.linalg.eigh(np.cov(line.T))[1][:, 2]
            line = line[np.argsort(line @ way)]
            # Pooled scans and dual returns put beams in pairs, so steps are taken over several.
            steps_m.append(max(float(np.median((line[4:] - line[:-4]) @ way)) / 4, FINEST_M))
            steps = np.diff(line @ way) / steps_m[-1]
            for k in np.flatnonzero(steps > LOST_STEPS):
                filled.append(np.linspace(line[k], line[k + 1], round(steps[k]) + 1)[1:-1])
    return np.vstack(filled), float(np.median(steps_m or FINEST_M))
