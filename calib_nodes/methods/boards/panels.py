"""Finds the flat, free-standing pieces of a cloud that could be boards."""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.features.faces import Faces, fit_faces, warp_shapes
from calib_nodes.features.mesh import RayMesh
from calib_nodes.features.patches import planar_patches
from calib_nodes.geometry.planes import (
    distances_beyond,
    fit_plane,
)
from calib_nodes.geometry.poses import skew, unit
from calib_nodes.rig.lidar_model import Beams, usual_intensity_of
from calib_nodes.sensors.frames import Scan

NEAREST_M = 0.5
MESH_POINTS = 12_000
SIDES_M = (0.2, 2.4)
# Two rings fit a plane whatever they lie on. A third one tests it.
MIN_POINTS, MIN_RINGS = 30, 3
# The cosine of 70°.
MIN_FACING = 0.35
# A patch is regrown from the whole cloud, within this of its outline and of its plane.
REGROW_M, THICKNESS_M = 0.08, 0.045
# A board stands free: at most this fraction of the beams just outside its rim may end within
# `CLEARANCE_M` behind its plane, or in front of it.
MAX_ENCLOSED_SHARE, CLEARANCE_M = 0.45, 0.06
MAX_HOLES_SHARE = 0.3
MAX_PANELS = 12
WARP_SIGMA_M, MAX_FITTED_POINTS = 0.002, 6000
MANY_RINGS = 40


@dataclass(frozen=True, eq=False)
class Panel:
    """A plane with its points. Flat coordinates run along `axes[:2]`, and `axes[2]` points away."""

    scan: Scan
    plane: Array
    # The whole cloud's median intensity, which is the reference for darkness.
    usual_intensity: float
    # Which points the plane is fitted to.
    trusted: Array | slice

    @cached_property
    def beams(self) -> Beams:
        beams = Beams.of(self.scan.select(self.trusted), self.usual_intensity)
        return beams.select(np.random.default_rng(0).permutation(len(beams))[:MAX_FITTED_POINTS])

    @cached_property
    def origin(self) -> Array:
        centre = self.beams.points.mean(axis=0)
        return centre / (centre @ self.plane)

    @cached_property
    def axes(self) -> Array:
        return _axes(self.plane)

    @cached_property
    def faces(self) -> Faces:
        """The plane fitted with the lidar's errors.

        It is slow, and only a matched panel needs it.
        """
        flat = self.flat(self.beams.points)
        flat = flat @ np.linalg.eigh(flat.T @ flat)[1]
        shapes = warp_shapes(flat / (np.sqrt(3) * flat.std(axis=0)), WARP_SIGMA_M)
        return fit_faces(self.beams, np.zeros(len(flat), int), self.plane[None], shapes)

    def refitted(self, trusted: Array) -> "Panel":
        points = self.scan.points[trusted].astype(float)
        return replace(self, plane=_reweighted(self.plane, points), trusted=trusted)

    def flat(self, directions: Array) -> Array:
        """The flat coordinates at which beams meet the plane. They are free of range noise."""
        return (directions / (directions @ self.plane)[:, None] - self.origin) @ self.axes[:2].T

    def solid(self, flat: Array, plane: Array | None = None) -> Array:
        """The 3D points at flat coordinates, or where their beams meet another `plane`."""
        points = self.origin + flat @ self.axes[:2]
        return points if plane is None else points / (points @ plane)[..., None]


def find_panels(scan: Scan, ranges_m: tuple[float, float]) -> list[Panel]:
    """The panels, best first: those that stand most freely and have the fewest holes."""
    ranges, usual = np.linalg.norm(scan.points, axis=1), usual_intensity_of(scan)
    scan = scan.select((ranges > max(ranges_m[0], NEAREST_M)) & (ranges < ranges_m[1]))
    if len(scan.points) < 2 * MIN_POINTS:
        return []
    crowded = scan.ring is not None and scan.ring.max() > MANY_RINGS
    mesh = RayMesh.of(replace(scan, ring=None) if crowded else scan, MESH_POINTS)
    patches, panels = planar_patches(mesh), []
    rays = unit(scan.points)
    for label, plane in enumerate(patches.planes):
        points = mesh.points[patches.labels == label]
        if unit(points.mean(axis=0)) @ unit(plane) > MIN_FACING and _is_board_sized(points, plane):
            centre = points.mean(axis=0)
            reach_m = min(SIDES_M[1], 2.5 * np.linalg.norm(points - centre, axis=1).max() + 0.3)
            cone = np.cos(min(np.arctan(reach_m / np.linalg.norm(centre)), 1.2))
            found = _regrown(scan.select(rays @ unit(centre) > cone), points, plane, usual)
            if found is not None:
                panels.append(found)
    kept: list[Panel] = []
    for _, panel in sorted(panels, key=lambda found: found[0]):
        if all(np.linalg.norm(panel.origin - other.origin) > SIDES_M[0] for other in kept):
            kept.append(panel)
    return kept[:MAX_PANELS]


def _axes(plane: Array) -> Array:
    normal = unit(plane)
    crossing = skew(normal)
    first = unit(crossing[np.abs(normal).argmin()])
    return np.array([first, crossing @ first, normal])


def _is_board_sized(points: Array, plane: Array) -> bool:
    sides = cv2.minAreaRect((points @ _axes(plane)[:2].T).astype(np.float32))[1]
    return SIDES_M[0] / 2 < min(sides) and max(sides) < SIDES_M[1]


def _regrown(
    scan: Scan, seeds: Array, plane: Array, usual_intensity: float
) -> tuple[float, Panel] | None:
    """Regrows a patch over its coplanar neighbours, as black squares and ring offsets split it.

    Returns the panel and a cost for ranking it, or None if it cannot be a board.
    """
    reach_m = REGROW_M + 0.03 * np.linalg.norm(seeds.mean(axis=0))
    points, axes, members = scan.points.astype(float), _axes(plane), seeds
    for _ in range(6):
        outside_m = _outside(
            points / np.maximum(points @ plane, 1e-3)[:, None] @ axes[:2].T, members @ axes[:2].T
        )
        depths_m = distances_beyond(plane, points)
        on = (outside_m < reach_m) & (np.abs(depths_m) < THICKNESS_M)
        if on.sum() < MIN_POINTS or not _is_board_sized(points[on], plane):
            return None
        before, members = len(members), points[on]
        plane = _reweighted(plane, members)
        if len(members) == before:
            break
    rim = (outside_m > 0.02) & (outside_m < 2 * reach_m)
    # Beams that reach the sky give no return, so predict the rim's count from the panel's density.
    hull = cv2.convexHull((members @ axes[:2].T).astype(np.float32))
    expected = on.sum() * 2 * reach_m * cv2.arcLength(hull, True) / max(cv2.contourArea(hull), 0.01)
    enclosed = np.sum(depths_m[rim] < CLEARANCE_M) / max(expected, rim.sum())
    if enclosed > MAX_ENCLOSED_SHARE:
        return None
    if scan.ring is not None and len(np.unique(scan.ring[on])) < MIN_RINGS:
        return None
    holes = 1 - on.sum() / max(np.sum(outside_m <= 0), on.sum())
    if holes > MAX_HOLES_SHARE:
        return None
    return float(enclosed + holes), Panel(scan.select(on), plane, usual_intensity, slice(None))


def _outside(flat: Array, members: Array) -> Array:
    """Each point's approximate distance outside the convex hull of `members`."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ways = np.array([np.cos(angles), np.sin(angles)])
    return (ways.T @ flat.T - (ways.T @ members.T).max(axis=1, keepdims=True)).max(axis=0)


def _reweighted(plane: Array, points: Array) -> Array:
    weights = 1 / (1 + (distances_beyond(plane, points) / 0.02) ** 2)
    return fit_plane(points, weights)
