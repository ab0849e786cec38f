"""Matches the map's creases (lines where two planes meet) to image edges in the keyframes."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from calib_nodes.adjustment.landmark_set import LandmarkSet
from calib_nodes.arrays import Array, renumbered
from calib_nodes.factors.landmark_on_plane import Contacts
from calib_nodes.geometry.groups import means
from calib_nodes.geometry.poses import lengths, unit
from calib_nodes.model.camera_path import CameraPath
from calib_nodes.model.creases import SPACING_CELLS, Creases
from calib_nodes.model.keyframes import Keyframe
from calib_nodes.model.landmarks import Landmarks, Rows, Sightings
from calib_nodes.model.planes import Planes
from calib_nodes.validation.witness import REACH_RAD, Misses

# The search range on each side of a crease, the half-width of an edge's gradient peak, and the
# sampling step across the edge.
REACH_PX, SPREAD_PX, STEP_PX = 5.0, 2.0, 0.5
# Gradients are averaged over a stretch along the crease. These are the limits of its half-length,
# and the number of samples in each half.
HALF_LENGTHS_PX, SAMPLES = (5.0, 20.0), 6
# A peak must be this many times the profile's noise, and this many times any other peak.
ABOVE_NOISE, ABOVE_RIVAL = 4.0, 1.5
LEAST_NOISE_PX = 0.15
# The floor on gradient noise, in grey levels per pixel. Optics and compression leave at least this.
LEAST_GRADIENT_NOISE = 0.15


@dataclass(frozen=True, eq=False)
class CreaseViews(Rows):
    """One row for each pair of a crease point and a keyframe in which it should be visible."""

    creases: Array
    keyframes: Array
    # (n, 2, 3), in the camera's frame: the point, and the vector from it to the end of its stretch.
    stretches: Array

    @classmethod
    def of(
        cls,
        creases: Creases,
        keyframes: Sequence[Keyframe],
        path: CameraPath,
        planes: Planes,
        held_out: bool = False,
    ) -> "CreaseViews":
        whole = np.flatnonzero(
            [k.gray is not None and k.is_held_out == held_out for k in keyframes]
        )
        crease, keyframe = np.tile(np.arange(len(creases)), len(whole)), whole.repeat(len(creases))
        pixels, inside = path.lens.project_visible(path.in_camera(creases.points[crease], keyframe))
        crease, keyframe, pixels = crease[inside], keyframe[inside], pixels[inside]
        own = creases.select(crease)
        half_m = SPACING_CELLS * planes.cell_m / 2
        seen, end = (
            path.in_camera(own.points + way * own.directions, keyframe, pixels)
            for way in (0, half_m)
        )
        views = cls(crease, keyframe, np.stack([seen, end - seen], axis=1))
        return views.select(own.are_visible(planes, path.exposures(keyframe).eyes))

    def in_images(self, path: CameraPath, shift: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """Projects the stretches: their centre pixels, their half-length vectors in pixels, and
        whether each is long enough and far enough inside the image to measure."""
        points, ways = self.stretches[:, 0] + shift, self.stretches[:, 1]
        pixels, inside = path.lens.project_visible(points, REACH_PX + HALF_LENGTHS_PX[0])
        along = (path.lens.project(points + 1e-3 * ways) - pixels) * 1e3
        length_px = lengths(along)
        along = unit(along) * length_px.clip(*HALF_LENGTHS_PX)[:, None]
        return pixels, along, inside & (length_px > HALF_LENGTHS_PX[0])

    def gradients(
        self, keyframes: Sequence[Keyframe], pixels: Array, along: Array, offsets_px: Array
    ) -> Array:
        """(n, 2, offsets): the image gradient across the edge, averaged over each half stretch."""
        across = unit(along[:, ::-1] * [-1, 1])
        offsets_px = np.concatenate([offsets_px - 2 * STEP_PX, offsets_px + 2 * STEP_PX])
        offsets_px, sides = np.unique(offsets_px, return_inverse=True)
        shares = np.linspace(-1, 1, 2 * SAMPLES)[:, None, None]
        profiles = np.zeros((len(self), 2, len(offsets_px)), np.float32)
        for number in np.unique(self.keyframes):
            own, gray = np.flatnonzero(self.keyframes == number), keyframes[number].gray
            assert gray is not None
            grid = (pixels[own] + shares * along[own]).swapaxes(0, 1)[:, :, None]
            grid = (grid + offsets_px[:, None] * across[own, None, None]).astype(np.float32)
            values = cv2.remap(
                gray.astype(np.float32),
                grid.reshape(len(own), -1, 2),
                None,
                cv2.INTER_LINEAR,
                borderMode=cv2.BORDER_REPLICATE,
            )
            profiles[own] = values.reshape(len(own), 2, SAMPLES, -1).mean(axis=2)
        before, after = np.split(profiles[..., sides], 2, axis=2)
        return (after - before) / (4 * STEP_PX)


def crease_landmarks(
    creases: Creases, keyframes: Sequence[Keyframe], path: CameraPath, planes: Planes
) -> LandmarkSet:
    """Makes each crease point a landmark on two planes. A sighting constrains it only in the
    direction across the edge."""
    views = CreaseViews.of(creases, keyframes, path, planes)
    views, pixels, across, shifts_px, sigmas_px = _edges_beside(views, keyframes, path, REACH_PX)
    found = np.isfinite(sigmas_px)
    # A real edge is found in most views of its point. Drop the points that are found in few.
    found &= means(views.creases, found.astype(float))[views.creases] > 0.4
    whiteners = np.stack([across / sigmas_px[:, None], 0 * across], axis=1)
    pixels = pixels + shifts_px[:, None] * across
    sightings = Sightings(
        renumbered(views.creases[found]), views.keyframes[found], pixels[found], whiteners[found]
    )
    creases = creases.select(np.unique(views.creases[found]))
    anchors = means(sightings.landmarks, path.exposures(sightings.keyframes).eyes)
    ways = creases.points - anchors
    landmarks = Landmarks(anchors, unit(ways), 1 / lengths(ways))
    contacts = Contacts.on(np.arange(len(creases)), creases.planes, planes.normals @ path.up)
    return LandmarkSet(landmarks, sightings.in_order(), contacts)


def held_out_misses(
    creases: Creases, keyframes: Sequence[Keyframe], path: CameraPath, planes: Planes
) -> Misses:
    # A convex crease is often rounded, as on a car, which shifts its image edge to one side.
    creases = creases.select(~creases.is_convex)
    views, focal_px = CreaseViews.of(creases, keyframes, path, planes, True), path.lens.focal_px
    reach_px = max(round(REACH_RAD * focal_px), REACH_PX)
    views, _, across, shifts_px, sigmas_px = _edges_beside(views, keyframes, path, reach_px)
    # Positive is down or to the right, so that misses with the same sign are on the same side.
    is_level = np.abs(across[:, 1]) > np.abs(across[:, 0])
    misses_rad = shifts_px * np.sign(np.where(is_level, across[:, 1], across[:, 0])) / focal_px
    stamps_ns = np.array([each.stamp_ns for each in keyframes])[views.keyframes]
    lines = creases.planes[views.creases] @ [len(planes), 1]
    return Misses(stamps_ns, lines, misses_rad, is_level).select(np.isfinite(sigmas_px))


def _edges_beside(
    views: CreaseViews, keyframes: Sequence[Keyframe], path: CameraPath, reach_px: float
) -> tuple[CreaseViews, Array, Array, Array, Array]:
    """Returns the measurable views, their pixels, the unit normal of each projected crease, and the
    image edge's offset along that normal with its σ, both in pixels."""
    views = views.select(views.in_images(path)[2])
    pixels, along, _ = views.in_images(path)
    offsets_px = np.arange(-reach_px - SPREAD_PX, reach_px + SPREAD_PX + STEP_PX / 2, STEP_PX)
    peaks = _peaks(views.gradients(keyframes, pixels, along, offsets_px), offsets_px)
    return views, pixels, unit(along[:, ::-1] * [-1, 1]), *peaks


def _peaks(halves: Array, offsets_px: Array) -> tuple[Array, Array]:
    """The edge's offset in each gradient profile, and its σ, in pixels.

    σ is infinite unless a single peak stands out from the noise. The noise is estimated from the
    difference between the two halves of the stretch.
    """
    gradients, each = halves.mean(axis=1), np.arange(len(halves))
    noise = np.sqrt(np.mean((halves[:, 0] - halves[:, 1]) ** 2, axis=1)) / 2
    noise, sizes = np.hypot(noise, LEAST_GRADIENT_NOISE), np.abs(gradients)
    best = sizes.argmax(axis=1)
    peaks, apart_px = sizes[each, best], np.abs(offsets_px - offsets_px[best, None])
    rivals = (sizes * (apart_px > SPREAD_PX)).max(axis=1, initial=0.0)
    # The sub-pixel position is the centroid of the profile above half the peak's height.
    mass = (gradients * np.sign(gradients[each, best, None]) - peaks[:, None] / 2).clip(0)
    mass *= apart_px <= SPREAD_PX
    shifts_px = mass @ offsets_px / (mass.sum(axis=1) + 1e-9)
    is_clear = (peaks > ABOVE_NOISE * noise) & (peaks > ABOVE_RIVAL * rivals)
    is_clear &= np.abs(offsets_px[best]) <= offsets_px[-1] - SPREAD_PX
    sigmas_px = np.hypot(LEAST_NOISE_PX, SPREAD_PX * noise / (peaks + 1e-9))
    return shifts_px, np.where(is_clear, sigmas_px, np.inf)
