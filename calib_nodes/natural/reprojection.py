"""Where each followed corner should end up, given its plane and the lidar's motion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert, skew, unit
from calib_nodes.natural.surfaces import Footing, PlacedClip
from calib_nodes.observations.estimate import Estimate

# Speeds are taken over this long each way, which keeps the poses' own noise out of them.
SPEED_SPAN_NS = 50_000_000


@dataclass(frozen=True, eq=False)
class Misses:
    """One clip's corners: two residuals each, in pixels, and their slopes (n, 2, ...)."""

    residuals: Array
    # Over the seven axes, then an error of scale in the lidar's travel.
    slopes: Array
    # The part of `slopes` that is only the noise of the planes' tilts.
    false_slopes: Array
    # Over a turn and a shift of the last pose: the lidar odometry's error in this clip.
    pose_slopes: Array
    # How the residual moves with 1σ of the corner's depth.
    depth_slopes: Array


def misses(placed: PlacedClip, footing: Footing, at: Estimate) -> Misses:
    clip, T = placed.clip, at.T_target_source
    stamps_ns = clip.stamps_ns + round(at.time_offset_s * 1e9)
    spans_ns = (stamps_ns + np.array([[-SPEED_SPAN_NS], [0], [SPEED_SPAN_NS]])).ravel()
    before, now, after = (placed.path.at(spans_ns) @ invert(T)).reshape(3, -1, 4, 4)
    # Each frame's rates of turn and travel, in the camera's own axes.
    change = invert(now) @ (after - before) / (2e-9 * SPEED_SPAN_NS)
    speeds = np.column_stack([change[:, [2, 0, 1], [1, 2, 0]], change[:, :3, 3]])

    frames, rays = clip.last_frames[footing.corners], clip.first_rays[footing.corners]
    T_last_first = (invert(now) @ now[0])[frames]
    R, travel = T_last_first[:, :3, :3], T_last_first[:, :3, 3]
    planes = footing.planes @ now[0, :3, :3]
    gap = 1 - footing.planes @ (now[0, :3, 3] - footing.eye)
    first = rays * (gap / np.einsum("ni,ni->n", planes, rays))[:, None]
    last = np.einsum("nij,nj->ni", R, first) + travel

    seen = clip.last_rays[footing.corners]
    level = unit(np.cross([1e-3, 1.0, 0.0], seen))
    across = np.stack([level, np.cross(seen, level)], axis=1)
    across /= clip.pixel_rad * np.linalg.norm(last, axis=1)[:, None, None]
    by_depth = across @ (R @ first[..., None])

    def over_first_pose(planes: Array) -> Array:
        """The camera moves, and the point slides along its plane to stay on the ray."""
        slide = planes / np.einsum("ni,ni->n", planes, first)[:, None]
        return (across @ R - by_depth * slide[:, None]) @ _moving(first)

    def over_axes(by_first: Array, by_last: Array) -> Array:
        # Turning and shifting the transform moves the camera the other way, about the lidar.
        undo = -np.block([[np.eye(3), np.zeros((3, 3))], [skew(T[:3, 3]), np.eye(3)]])
        by_time = by_first @ speeds[0] + (by_last @ speeds[frames, :, None])[..., 0]
        return np.dstack([(by_first + by_last) @ undo, by_time])

    by_last = -across @ _moving(last)
    one, other = (over_first_pose(half @ now[0, :3, :3]) for half in footing.halves)
    share = (clip.stamps_ns[frames] - clip.stamps_ns[0]) / np.ptp(clip.stamps_ns)
    by_scale = across @ travel[..., None]
    return Misses(
        (across @ last[..., None])[..., 0],
        np.dstack([over_axes(over_first_pose(planes), by_last), by_scale]),
        np.dstack([over_axes((one - other) / 2, 0 * by_last), 0 * by_scale]),
        by_last * share[:, None, None],
        by_depth[..., 0] * footing.depth_sigmas[:, None],
    )


def joined(parts: Sequence[Misses]) -> Misses:
    names = Misses.__dataclass_fields__
    return Misses(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def _moving(points: Array) -> Array:
    """How points move with a small turn and shift of their frame: (n, 3, 6)."""
    return np.concatenate([-skew(points), np.broadcast_to(np.eye(3), (len(points), 3, 3))], axis=2)
