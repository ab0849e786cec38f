"""Searches the axes that a drive's motion leaves open, for the place that explains the most.

Each candidate gets a vote from every landmark and every point of a crease. A vote that is the
same for all candidates, as an upright wall's is for any height, cancels out.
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

# An angle that the start knows no better than this is searched.
OPEN_ANGLE_RAD = np.radians(4.0)
# The body must turn across a lever arm by this RMS in a second, or the motion does not show it.
LEAST_TURN_RAD = np.radians(1.5)
TRIED_ANGLES = np.linspace(0, 2 * np.pi, 30, endpoint=False)
TRIED_SHIFTS_M = np.linspace(-1.0, 1.0, 101)
# A landmark fits within this before the lens is known. It is on a plane within this many cells.
FITS_PX, ON_PLANE_CELLS = 3.0, 0.2
# A crease's profile is measured anew for each of so many runs of shifts.
PROFILES, PROFILE_REACH_PX = 7, 70.0
# In grey levels a pixel: a gradient that gives a whole vote.
FULL_GRADIENT = 3.0
# A candidate is ruled out once the votes against it are this many σ.
DECISIVE_SIGMAS = 3.0
# In each segment.
MOST_VOTERS = 200


class Shift(NamedTuple):
    best_m: float
    # How far from that the farthest candidate lies which the votes do not rule out.
    doubt_m: float
    # The lead over the landmarks' mirror image at its own best, in σ. Negative if that leads.
    handedness: float


def open_angle(start: Estimate) -> Array | None:
    """A straight drive leaves the roll about the road open, and turns alone the heading."""
    variances, axes = np.linalg.eigh(start.covariance[:3, :3])
    return axes[:, 2] if variances[2] > OPEN_ANGLE_RAD**2 else None


def open_offsets(splines: Sequence[Spline], T_camera_body: Array) -> list[Array]:
    """Directions in the camera's frame, the most upright first. Only a turn shows a lever arm."""
    paths = [spline.at(np.arange(0, spline.duration_s, 0.5)).T for spline in splines]
    steps = np.vstack([invert(T[:-2]) @ T[2:] for T in paths])
    turns = rotation_vector(steps[:, :3, :3]) @ T_camera_body[:3, :3].T
    moments = turns.T @ turns / max(len(turns), 1)
    across, axes = np.linalg.eigh(np.trace(moments) * np.eye(3) - moments)
    unseen = axes[:, across < LEAST_TURN_RAD**2]
    # The camera's own axes, as far as they lie among those directions.
    own = unseen @ unseen.T[:, [1, 0, 2]]
    return list(np.linalg.qr(own)[0].T[: unseen.shape[1]] if unseen.shape[1] > 1 else unseen.T)


def best_angle(segments: Sequence[Segment], camera: str, values: Values, axis: Array) -> Array:
    """The pose with the most landmarks that fit their sightings, and that lie near the map."""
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
    """Along an axis that the motion does not show, the landmarks shift with the camera."""
    corners, mirrored = np.concatenate(
        [_corner_votes(s, camera, values, axis) for s in segments], 2
    )
    creases = np.hstack([_crease_votes(s, camera, values, axis) for s in segments])
    votes = np.hstack([corners, creases])
    best = int(votes.sum(axis=1).argmax())
    plausible_m = TRIED_SHIFTS_M[_lead(votes[best], votes) < DECISIVE_SIGMAS]
    best_m, doubt_m = TRIED_SHIFTS_M[best], 0.0
    # The adjustment itself tells near candidates apart.
    if np.abs(plausible_m - best_m).max() > 2 * ON_PLANE_CELLS * segments[0].planes.cell_m:
        # The best of many is then only the luckiest, so the camera stays as near as it may.
        best_m = plausible_m[np.abs(plausible_m).argmin()]
        doubt_m = np.abs(plausible_m - best_m).max()
    own, other = (each[each.sum(axis=1).argmax()] for each in (corners, mirrored))
    return Shift(best_m, doubt_m, float(_lead(own, other)))


def _lead(votes: Array, others: Array) -> Array:
    differences = votes - others
    return differences.sum(axis=-1) / np.sqrt(1 + (differences**2).sum(axis=-1))


def _corner_votes(segment: Segment, camera: str, values: Values, axis: Array) -> Array:
    """(2, shifts, landmarks): as they are, and mirrored in the plane in which the camera moves."""
    seen, planes = segment.cameras[camera], segment.planes
    path = seen.path(segment.spline, values)
    found = seen.tracks.triangulated(path, planes)
    fit = found.fit(Reprojection(path, found.landmarks, found.sightings))
    landmarks = found.landmarks.moved(fit.steps)
    is_sure = distance_sigmas_m(landmarks, fit) < planes.cell_m / 2
    landmarks = landmarks.select(np.flatnonzero(is_sure)[:: is_sure.sum() // MOST_VOTERS + 1])
    # A step of the translation column moves the camera the other way.
    way = -path.in_world(axis)
    heights_m = (landmarks.points - landmarks.anchors) @ way
    moves_m = TRIED_SHIFTS_M[::2, None] - np.array([0, 2])[:, None, None] * heights_m
    votes = _on_planes(planes, landmarks.points + moves_m[..., None] * way)
    between = np.arange(len(TRIED_SHIFTS_M))
    return (votes[:, between // 2] + votes[:, (between + 1) // 2]) / 2


def _on_planes(planes: Planes, points: Array) -> Array:
    """1 on a plane, 0 in front of it, and -1 behind it, where nothing can be seen."""
    nearest = planes.support_tree.query(points, 1, 0, 2, planes.cell_m)[1]
    own = np.append(planes.support_planes, NO_PLANE)[nearest]
    ahead = planes.distances_m(points, own) / (ON_PLANE_CELLS * planes.cell_m)
    on = np.exp(-(ahead**2) / 2)
    return np.where(ahead > 0, on, 2 * on - 1) * (own != NO_PLANE)


def _crease_votes(segment: Segment, camera: str, values: Values, axis: Array) -> Array:
    """(shifts, points): how clearly the images show an edge where each point then falls."""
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
        # An edge runs through both halves of a stretch, where texture does not.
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
    # Seen edge-on, a plane has all its creases on one line, where any one edge would win them all.
    eyes = path.exposures(views.keyframes).eyes - TRIED_SHIFTS_M[:, None, None] * path.in_world(
        axis
    )
    own = creases.select(views.creases)
    nearest_m = np.min([np.abs(planes.distances_m(eyes, plane)) for plane in own.planes.T], axis=0)
    is_open = nearest_m > LEAST_FACING * lengths(own.points - eyes)
    return means(views.creases, (np.vstack(votes) * is_open).T).T
