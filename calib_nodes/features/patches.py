"""Splits a mesh into flat, connected patches."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from calib_nodes.arrays import Array
from calib_nodes.features.mesh import RayMesh
from calib_nodes.geometry.planes import distances_beyond, plane_from_moments, plane_moments
from calib_nodes.geometry.poses import unit

POINTS_PER_SEED = 7
# A seed's plane is fitted to its nearest points, then to the inliers of ever larger neighbourhoods.
SEED_NEIGHBOURS = (12, 24, 48)
MIN_PATCH_POINTS = 12
# The inlier tolerance follows the cloud's own noise, within these limits.
TOLERANCE_RANGE_M = (0.012, 0.05)
# One ring alone lies in a plane through the sensor, so planes seen edge-on prove nothing.
MIN_FACING = 0.12
NO_PATCH = -1


@dataclass(frozen=True, eq=False)
class Patches:
    planes: Array
    # For each mesh point, its patch or NO_PATCH.
    labels: Array
    tolerance_m: float


def planar_patches(mesh: RayMesh) -> Patches:
    """Grow the flattest seeds first, each over the points that are still free."""
    labels = np.full(len(mesh.points), NO_PATCH)
    if len(mesh.points) < SEED_NEIGHBOURS[-1] or not len(mesh.triangles):
        return Patches(np.zeros((0, 3)), labels, TOLERANCE_RANGE_M[0])
    moments = plane_moments(mesh.points, np.ones(len(labels)))
    seed_planes, nearby, agree, tolerance_m = _seeds(mesh, moments)
    planes: list[Array] = []
    # A seed whose points are mostly taken would only find a known patch again.
    least = np.maximum(agree.sum(1) / 2, MIN_PATCH_POINTS)
    waiting, free = np.arange(len(nearby)), np.ones(len(labels), bool)
    while True:
        strength = (agree[waiting] & free.take(nearby[waiting])).sum(1)
        strong = strength >= least[waiting]
        if not strong.any():
            break
        best = waiting[(strength * strong).argmax()]
        waiting = waiting[strong & (waiting != best)]
        plane, members = seed_planes[best], nearby[best, agree[best] & free[nearby[best]]]
        seed = int(members[0])
        for _ in range(3):
            close = np.abs(distances_beyond(plane, mesh.points)) < tolerance_m
            before, members = len(members), mesh.reachable(seed, close & free)
            plane = plane_from_moments(np.ones(len(members)) @ moments.take(members, axis=0))
            if len(members) < 1.1 * before:
                break
        if len(members) >= MIN_PATCH_POINTS and _facing(plane, mesh.rays[members]) > MIN_FACING:
            labels[members], free[members] = len(planes), False
            planes.append(plane)
    return Patches(np.array(planes).reshape(-1, 3), labels, tolerance_m)


def touching_patches(mesh: RayMesh, patches: Patches) -> Array:
    """Boolean (patches, patches): whether two patches are at most two mesh links apart."""
    member = (patches.labels[:, None] == np.arange(len(patches.planes))).astype(np.float32)
    reach = (mesh.neighbours @ member + member > 0).astype(np.float32)
    return reach.T @ reach > 0


def _facing(plane: Array, rays: Array) -> Array:
    return (rays @ unit(plane)[..., None])[..., 0].mean(-1)


def _seeds(mesh: RayMesh, moments: Array) -> tuple[Array, Array, Array, float]:
    """The seeds' planes, nearest points and inlier masks, and the inlier tolerance in metres.

    Seeds start at triangles' centres, which lie between rings, so their points span two rings.
    """
    stride = max(1, POINTS_PER_SEED * len(mesh.triangles) // len(mesh.points))
    order = np.random.default_rng(0).permutation(len(mesh.triangles))[::stride]
    centres = mesh.points[mesh.triangles[order]].mean(1)
    nearby = cKDTree(mesh.points, balanced_tree=False).query(centres, SEED_NEIGHBOURS[-1])[1]
    points, shares = mesh.points.take(nearby, axis=0), moments.take(nearby, axis=0)

    middling = SEED_NEIGHBOURS[1]
    rough = distances_beyond(plane_from_moments(shares[:, :middling].sum(1)), points[:, :middling])
    noise_m = np.percentile(np.sqrt((rough**2).mean(1)), 40)
    tolerance_m = float(np.clip(3 * noise_m, *TOLERANCE_RANGE_M))

    agree = np.ones(nearby.shape, bool)
    for count in SEED_NEIGHBOURS:
        planes = plane_from_moments((agree[:, None, :count] @ shares[:, :count])[:, 0])
        agree = np.abs(distances_beyond(planes, points)) < tolerance_m
    agree &= (_facing(planes, mesh.rays.take(nearby, axis=0)) > MIN_FACING)[:, None]
    return planes, nearby, agree, tolerance_m
