"""Makes landmarks of a camera's tracked corners, and finds the planes on which they lie."""

from collections.abc import Collection, Sequence

import numpy as np

from calib_nodes.adjustment.landmark_set import Fit, LandmarkSet
from calib_nodes.arrays import Array, ranks, renumbered
from calib_nodes.factors.landmark_on_plane import Contacts
from calib_nodes.factors.reprojection import Reprojection
from calib_nodes.geometry.groups import sums
from calib_nodes.geometry.poses import cross, dots, lengths, tangents
from calib_nodes.model.camera_path import CameraPath
from calib_nodes.model.keyframes import Keyframe
from calib_nodes.model.landmarks import Landmarks, Sightings
from calib_nodes.model.plane_growing import CELL_TO_RANGE
from calib_nodes.model.planes import NO_PLANE, Planes
from calib_nodes.odometry.patches import MIN_CORRELATION, TEMPLATE_REACH_PX, Patches, align

# Two sightings of a point fit nearly any motion.
MIN_SIGHTINGS = 3
# The σ of optical flow, and of a ray while the extrinsics and the lens are only roughly known.
FLOW_NOISE_PX, ROUGH_NOISE_PX = 0.5, 4.0
USUAL_M = 4.0
# The noise floor of patch alignment, which remains even with ideal texture.
LEAST_NOISE_PX = 0.08
# In map cells. A landmark is assigned to the plane of the nearest returns within `REACH_CELLS`,
# provided that its `NEIGHBOURS` nearest support points all lie within `ALONE_CELLS` of that plane.
REACH_CELLS, NEIGHBOURS, ALONE_CELLS = 2.0, 6, 0.2
# The smallest cosine between a ray and a plane's normal. At a more grazing angle, a patch on the
# plane covers other surfaces too.
LEAST_FACING = 0.1


class CornerTracks:
    """The corners seen in enough keyframes, with their pixel positions from optical flow."""

    def __init__(
        self, keyframes: Sequence[Keyframe], most_sightings: float, left_out: Collection[int] = ()
    ) -> None:
        self._keyframes = keyframes
        ids, track = np.unique(np.concatenate([k.ids for k in keyframes]), return_inverse=True)
        counts = np.bincount(track) * ~np.isin(ids, list(left_out))
        # Fill the budget with random tracks. Taking the longest would favour distant points.
        order = np.random.default_rng(0).permutation(np.flatnonzero(counts >= MIN_SIGHTINGS))
        chosen = order[np.cumsum(counts[order]) <= most_sightings]
        self._rows = np.flatnonzero(np.isin(track, chosen))
        self._track = renumbered(track[self._rows])
        numbers = np.repeat(np.arange(len(keyframes)), [len(k.ids) for k in keyframes])
        pixels = np.vstack([k.pixels for k in keyframes])[self._rows].astype(float)
        whiteners = np.broadcast_to(np.eye(2) / FLOW_NOISE_PX, (len(pixels), 2, 2))
        self.by_flow = Sightings(self._track, numbers[self._rows], pixels, whiteners)
        # Each track's reference is its middle sighting, which keeps the warps to the others small.
        places, counts = ranks(self._track), np.bincount(self._track)[self._track]
        middle, self._is_end = places == counts // 2, (places == 0) | (places == counts - 1)
        self._references = np.flatnonzero(middle)[np.argsort(self._track[middle])]

    def __len__(self) -> int:
        return len(self._references)

    def triangulated(self, path: CameraPath, planes: Planes | None = None) -> LandmarkSet:
        """Triangulates each track. With little parallax, a prior keeps it at a typical range."""
        seen, own = self.by_flow, self._track
        eyes, rays = path.rays(seen.keyframes, seen.pixels)
        anchors, directions = eyes[self._references], rays[self._references]
        apart, parallax = cross(rays, directions[own]), cross(rays, anchors[own] - eyes)
        usual_m = USUAL_M if planes is None else planes.cell_m / CELL_TO_RANGE
        held = (usual_m * ROUGH_NOISE_PX / path.lens.focal_px) ** 2
        inverse = held / usual_m - np.bincount(own, dots(apart, parallax))
        inverse = inverse / (np.bincount(own, dots(parallax, parallax)) + held)
        return LandmarkSet(Landmarks(anchors, directions, inverse.clip(0, 2)), seen.in_order())

    def measured(self, path: CameraPath, planes: Planes) -> LandmarkSet:
        """Re-measures the sightings to remove the drift of optical flow.

        Each patch is aligned with its track's reference patch, under the warp that its plane
        induces.
        """
        flow = settled(self.triangulated(path, planes), path, planes)
        projected, own = Reprojection(path, flow.landmarks, self.by_flow), self._track
        patches = self._patches()
        templates = patches.select(self._references).cropped(TEMPLATE_REACH_PX + 1)
        centring = templates.centres_px - self.by_flow.pixels[self._references]

        def aligned(rows: Array, normals: Array) -> tuple[Array, Array, Array]:
            across, track = tangents(normals).swapaxes(1, 2), own[rows]
            from_reference = across @ np.linalg.pinv(projected.by_way[self._references] @ across)
            warps = projected.by_way[rows] @ from_reference[track]
            start_px = self.by_flow.pixels[rows] + np.einsum("nij,nj->ni", warps, centring[track])
            return align(templates, track, patches.select(rows), start_px, warps)

        # A landmark with no map plane is assumed either to face the camera or to be horizontal,
        # whichever aligns the first and last patch of its track better.
        normals, level = -flow.landmarks.directions, np.tile(path.up, (len(self), 1))
        unknown = np.abs(dots(normals, level)) > LEAST_FACING
        unknown[flow.contacts.landmarks] = False
        ends = np.flatnonzero(self._is_end & unknown[own])
        facing, lying = (
            np.bincount(own[ends], aligned(ends, tried)[2].clip(0, 1 - MIN_CORRELATION), len(self))
            for tried in (normals, level)
        )
        normals[lying < facing] = path.up
        normals[flow.contacts.landmarks] = planes.normals[flow.contacts.planes]
        pixels, covariances, mismatches = aligned(np.arange(len(own)), normals)
        valid = np.isfinite(mismatches) & ~projected.is_lost
        # Each alignment's covariance includes the reference patch's noise. Halve it, and give the
        # reference sighting the track's mean, so that this noise is counted once.
        covariances[~valid] = 0.0
        others = np.maximum(np.bincount(own, valid) - 1, 1)
        covariances[self._references] = sums(own, covariances) / others[:, None, None]
        roots = np.linalg.cholesky(covariances / 2 + LEAST_NOISE_PX**2 * np.eye(2))
        found = Sightings(own, self.by_flow.keyframes, pixels, np.linalg.inv(roots)).select(valid)
        enough = np.bincount(found.landmarks, minlength=len(self)) >= MIN_SIGHTINGS
        return LandmarkSet(flow.landmarks, found.in_order()).select(enough)

    def _patches(self) -> Patches:
        """One for each sighting."""
        firsts = np.cumsum([0, *(len(k.ids) for k in self._keyframes)])
        rows = np.split(self._rows, np.searchsorted(self._rows, firsts[1:-1]))
        parts = zip(self._keyframes, rows, firsts, strict=False)
        return Patches.joined([keyframe.patches(own - first) for keyframe, own, first in parts])


def settled(corners: LandmarkSet, path: CameraPath, planes: Planes) -> LandmarkSet:
    """Refits each landmark to its sightings, and assigns it to the map plane at that position."""
    if not len(corners.landmarks):
        return corners
    fit = corners.fit(Reprojection(path, corners.landmarks, corners.sightings))
    landmarks = corners.landmarks.moved(fit.steps)
    contacts = _contacts(landmarks, fit, planes, path.up)
    return LandmarkSet(landmarks, corners.sightings, contacts)


def distance_sigmas_m(landmarks: Landmarks, fit: Fit) -> Array:
    return np.sqrt(fit.covariances[:, 2, 2]) * lengths(landmarks.points - landmarks.anchors) ** 2


def _contacts(landmarks: Landmarks, fit: Fit, planes: Planes, up: Array) -> Contacts:
    """Assigns landmarks to planes. The search radius is far larger than the noise, so that the
    contacts do not simply confirm the initial estimate."""
    reach_m = REACH_CELLS * planes.cell_m
    sure = np.flatnonzero(distance_sigmas_m(landmarks, fit) < reach_m)
    apart_m, nearest = planes.support_tree.query(landmarks.points[sure], NEIGHBOURS, 0, 2, reach_m)
    near = np.isfinite(apart_m[:, 2])
    nearest = np.where(np.isfinite(apart_m), nearest, nearest[:, :1])[near]
    own, plane = sure[near], planes.support_planes[nearest[:, 0]]
    own, nearest, plane = (each[plane != NO_PLANE] for each in (own, nearest, plane))
    # A corner near another object probably belongs to that object, and so lies off the plane.
    off_m = planes.distances_m(planes.support[nearest], plane[:, None])
    is_alone = np.abs(off_m).max(axis=1, initial=0.0) < ALONE_CELLS * planes.cell_m
    facing = -dots(landmarks.directions[own], planes.normals[plane])
    kept = is_alone & (facing > LEAST_FACING)
    return Contacts.on(own[kept], plane[kept, None], planes.normals @ up)
