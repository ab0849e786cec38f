"""Grid-searches the extrinsic axes that a drive's motion leaves unobservable ("open").

Every landmark and every crease point votes for the candidates that it fits. A vote that is equal
for all candidates, as a vertical wall's is for the camera's height, has no effect.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib_nodes.adjustment.corners import distance_sigmas_m
from calib_nodes.adjustment.creases import CreaseViews
from calib_nodes.adjustment.segment import Segment
from calib_nodes.arrays import Array
from calib_nodes.estimation.variables import Values
from calib_nodes.factors.reprojection import Reprojection
from calib_nodes.geometry.groups import means
from calib_nodes.geometry.poses import dots, invert, lengths, perturb, rotation_vector, unit
from calib_nodes.model.plane_growing import LEAST_FACING
from calib_nodes.model.planes import NO_PLANE, Planes
from calib_nodes.model.spline import Spline
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import POSE

# A rotation axis is searched if its initial σ is larger than this.
OPEN_ANGLE_RAD = np.radians(4.0)
# A lever arm is observable only if the body's RMS rotation in one second, about axes perpendicular
# to it, is at least this.
LEAST_TURN_RAD = np.radians(1.5)
TRIED_ANGLES = np.linspace(0, 2 * np.pi, 30, endpoint=False)
TRIED_SHIFTS_M = np.linspace(-1.0, 1.0, 101)
# The reprojection error that counts as a fit while the lens is unrefined, and the distance in map
# cells that counts as lying on a plane.
FITS_PX, ON_PLANE_CELLS = 3.0, 0.2
# The candidate shifts are split into `PROFILES` groups. Each group measures its own gradient
# profiles, which extend `PROFILE_REACH_PX` to each side of a crease.
PROFILES, PROFILE_REACH_PX = 7, 70.0
# The image gradient that gives a full vote, in grey levels per pixel.
FULL_GRADIENT = 3.0
# A candidate is ruled out once the best one leads it by this many σ.
DECISIVE_SIGMAS = 3.0
# The limit per segment, on the landmarks and on the crease views.
MOST_VOTERS = 200


class Shift(NamedTuple):
    best_m: float
    # The distance from `best_m` to the farthest candidate that the votes do not rule out.
    uncertainty_m: float
    # The lead of the best candidate over the best one with mirrored landmarks, in σ. It is negative
    # if the mirror image fits better.
    handedness: float


def open_angle(start: Estimate) -> Array | None:
    """The rotation axis that the initial estimate leaves undetermined, if any.

    A straight drive leaves the roll about the direction of travel open. Rotations alone leave the
    heading open.
    """
    variances, axes = np.linalg.eigh(start.covariance[:3, :3])
    return axes[:, 2] if variances[2] > OPEN_ANGLE_RAD**2 else None


def open_offsets(splines: Sequence[Spline], T_camera_body: Array) -> list[Array]:
    """The unobservable directions of translation, in the camera's frame, the most vertical first.

    A lever arm is observable only under rotation about an axis perpendicular to it.
    """
    paths = [spline.at(np.arange(0, spline.duration_s, 0.5)).T for spline in splines]
    steps = np.vstack([invert(T[:-2]) @ T[2:] for T in paths])
    turns = rotation_vector(steps[:, :3, :3]) @ T_camera_body[:3, :3].T
    moments = turns.T @ turns / max(len(turns), 1)
    across, axes = np.linalg.eigh(np.trace(moments) * np.eye(3) - moments)
    unseen = axes[:, across < LEAST_TURN_RAD**2]
    # Project the camera's y, x and z axes onto the unobservable subspace, to get its basis.
    own = unseen @ unseen.T[:, [1, 0, 2]]
    return list(np.linalg.qr(own)[0].T[: unseen.shape[1]] if unseen.shape[1] > 1 else unseen.T)


def best_angle(segments: Sequence[Segment], camera: str, values: Values, axis: Array) -> Array:
    """The rotation about `axis` at which the most landmarks reproject well and lie near the map."""
    T = values[POSE.of(camera)]
    poses = [perturb(T, np.append(angle * axis, np.zeros(3))) for angle in TRIED_ANGLES]
    scores = np.zeros(len(poses))
    for segment in segments:
        seen, planes = segment.cameras[camera], segment.planes
        for number, tried in enumerate(poses):
            path = seen.path(segment.spline, {**values, POSE.of(camera): tried})
            found = seen.few_tracks.triangulated(path, planes)
            projected = Reprojection(path, found.landmarks, found.sightings)
            squares = np.where(projected.is_lost, np.inf, dots(*[projected.errors_px] * 2))
            fits = means(found.sightings.landmarks, 1 / (1 + squares / FITS_PX**2))
            apart_m = planes.support_tree.query(found.landmarks.points, 1, 0, 2, 2 * planes.cell_m)
            scores[number] += fits @ (1 + np.exp(-((apart_m[0] / planes.cell_m) ** 2)))
    return poses[int(scores.argmax())]


def best_shift(segments: Sequence[Segment], camera: str, values: Values, axis: Array) -> Shift:
    """Searches the translation along `axis`. The motion does not observe it, so the triangulated
    landmarks shift with the camera, and only the lidar's map can decide."""
    corners, mirrored = np.concatenate(
        [_corner_votes(s, camera, values, axis) for s in segments], 2
    )
    creases = np.hstack([_crease_votes(s, camera, values, axis) for s in segments])
    votes = np.hstack([corners, creases])
    best = int(votes.sum(axis=1).argmax())
    plausible_m = TRIED_SHIFTS_M[_lead(votes[best], votes) < DECISIVE_SIGMAS]
    best_m, uncertainty_m = TRIED_SHIFTS_M[best], 0.0
    # Nearby candidates are no ambiguity, because the adjustment can tell them apart.
    if np.abs(plausible_m - best_m).max() > 2 * ON_PLANE_CELLS * segments[0].planes.cell_m:
        # The top score is then due to chance, so take the smallest shift that is not ruled out.
        best_m = plausible_m[np.abs(plausible_m).argmin()]
        uncertainty_m = np.abs(plausible_m - best_m).max()
    own, other = (each[each.sum(axis=1).argmax()] for each in (corners, mirrored))
    return Shift(best_m, uncertainty_m, float(_lead(own, other)))


def _lead(votes: Array, others: Array) -> Array:
    differences = votes - others
    return differences.sum(axis=-1) / np.sqrt(1 + (differences**2).sum(axis=-1))


def _corner_votes(segment: Segment, camera: str, values: Values, axis: Array) -> Array:
    """(2, shifts, landmarks): the votes of the landmarks as triangulated, and of their mirror
    images in the camera's plane of motion."""
    seen, planes = segment.cameras[camera], segment.planes
    path = seen.path(segment.spline, values)
    found = seen.tracks.triangulated(path, planes)
    fit = found.fit(Reprojection(path, found.landmarks, found.sightings))
    landmarks = found.landmarks.moved(fit.steps)
    is_sure = distance_sigmas_m(landmarks, fit) < planes.cell_m / 2
    landmarks = landmarks.select(np.flatnonzero(is_sure)[:: is_sure.sum() // MOST_VOTERS + 1])
    # Adding to the translation of `T_camera_body` moves the camera in the opposite direction.
    way = -path.in_world(axis)
    heights_m = (landmarks.points - landmarks.anchors) @ way
    moves_m = TRIED_SHIFTS_M[::2, None] - np.array([0, 2])[:, None, None] * heights_m
    votes = _on_planes(planes, landmarks.points + moves_m[..., None] * way)
    between = np.arange(len(TRIED_SHIFTS_M))
    return (votes[:, between // 2] + votes[:, (between + 1) // 2]) / 2


def _on_planes(planes: Planes, points: Array) -> Array:
    """Scores each point: 1 on a plane, 0 in front of it, and -1 behind it, where it is hidden."""
    nearest = planes.support_tree.query(points, 1, 0, 2, planes.cell_m)[1]
    own = np.append(planes.support_planes, NO_PLANE)[nearest]
    ahead = planes.distances_m(points, own) / (ON_PLANE_CELLS * planes.cell_m)
    on = np.exp(-(ahead**2) / 2)
    return np.where(ahead > 0, on, 2 * on - 1) * (own != NO_PLANE)


def _crease_votes(segment: Segment, camera: str, values: Values, axis: Array) -> Array:
    """(shifts, points): the strength of the image edge at each crease point's projection."""
    seen = segment.cameras[camera]
    path = seen.path(segment.spline, values)
    planes, creases = segment.planes, segment.creases.on(segment.planes)
    views = CreaseViews.of(creases, seen.keyframes, path, planes)
    views = views.select(np.arange(0, len(views), len(views) // MOST_VOTERS + 1))
    offsets_px = np.arange(-PROFILE_REACH_PX, PROFILE_REACH_PX + 1)
    votes = []
    for shifts_m in np.array_split(TRIED_SHIFTS_M, PROFILES):
        pixels, along, inside = views.in_images(path, shifts_m.mean() * axis)
        halves = views.gradients(seen.keyframes, pixels, along, offsets_px)
        # A real edge has the same gradient in both halves of a stretch, and texture does not.
        strengths = np.sqrt((halves[:, 0] * halves[:, 1]).clip(0, FULL_GRADIENT**2)) / FULL_GRADIENT
        strengths = np.max([np.roll(strengths, way, axis=1) for way in (-1, 0, 1)], axis=0)
        strengths -= strengths.mean(axis=1, keepdims=True)
        moved_px = (
            path.lens.project(views.stretches[:, 0] + shifts_m[:, None, None] * axis) - pixels
        )
        across_px = dots(moved_px, unit(along[:, ::-1] * [-1, 1]))
        columns = np.rint(across_px + PROFILE_REACH_PX).clip(0, len(offsets_px) - 1).astype(int)
        reached = inside & (np.abs(across_px) <= PROFILE_REACH_PX)
        votes.append(strengths[np.arange(len(views)), columns] * reached)
    # Ignore planes seen edge-on. All their creases project onto one line, so a single image edge
    # would collect all their votes.
    eyes = path.exposures(views.keyframes).eyes - TRIED_SHIFTS_M[:, None, None] * path.in_world(
        axis
    )
    own = creases.select(views.creases)
    nearest_m = np.min([np.abs(planes.distances_m(eyes, plane)) for plane in own.planes.T], axis=0)
    is_open = nearest_m > LEAST_FACING * lengths(own.points - eyes)
    return means(views.creases, (np.vstack(votes) * is_open).T).T
