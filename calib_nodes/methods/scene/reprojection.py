"""Where each followed corner should end up, given its plane and the lidar's motion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert, skew
from calib_nodes.methods.scene.clips import Clip
from calib_nodes.methods.scene.patches import align
from calib_nodes.methods.scene.surfaces import Footing, PlacedClip, find_footing
from calib_nodes.rig.estimate import Estimate

# Speeds are taken over this long each way, which keeps the poses' own noise out of them.
SPEED_SPAN_NS = 50_000_000
FAR_PX = 1000.0


@dataclass(frozen=True, eq=False)
class Misses:
    """One clip's corners: two residuals each, in pixels, and their slopes (n, 2, ...)."""

    residuals: Array
    # As far as the patches' own look shows them.
    covariances: Array
    # Over the seven axes, then an error of scale in the lidar's travel.
    slopes: Array
    # The part of `slopes` that is only the noise of the planes' tilts.
    false_slopes: Array
    # Over a turn and a shift of the last pose: the lidar odometry's error in this clip.
    pose_slopes: Array
    # How the residual moves with 1σ of the corner's depth.
    depth_slopes: Array


def remeasured(placed: PlacedClip, at: Estimate) -> PlacedClip:
    """With the corners that lie on planes measured free of drift, and the others shut out."""
    clip, covariances = placed.clip, np.full((len(placed.clip.last_px), 2, 2), np.inf)
    footing = find_footing(replace(placed, clip=replace(clip, covariances_px=None)), at)
    last_px, corners = clip.last_px.astype(float), footing.corners
    if len(corners):
        poses = _camera_poses(placed, at)
        steps = np.array([[0, 0], [1, 0], [0, 1]])[:, None]
        rays = clip.lens.unproject(clip.first.centres_px[corners] + steps)
        centre, *beside = (clip.lens.project(_carried(clip, footing, poses, r)[1]) for r in rays)
        warps = np.stack([pixels - centre for pixels in beside], axis=2)
        first, last = clip.first.select(corners), clip.last.select(corners)
        found_px, found_covariances, valid = align(first, last, last_px[corners], warps)
        last_px[corners[valid]] = found_px[valid]
        covariances[corners[valid]] = found_covariances[valid]
    return replace(placed, clip=replace(clip, last_px=last_px, covariances_px=covariances))


def misses(placed: PlacedClip, footing: Footing, at: Estimate) -> Misses:
    clip, T = placed.clip, at.T_target_source
    before, now, after = (_camera_poses(placed, at, way * SPEED_SPAN_NS) for way in (-1, 0, 1))
    # Each frame's rates of turn and travel, in the camera's own axes.
    change = invert(now) @ (after - before) / (2e-9 * SPEED_SPAN_NS)
    speeds = np.column_stack([change[:, [2, 0, 1], [1, 2, 0]], change[:, :3, 3]])

    frames, planes = clip.last_frames[footing.corners], footing.planes @ now[0, :3, :3]
    T_last_first = (invert(now) @ now[0])[frames]
    R, travel = T_last_first[:, :3, :3], T_last_first[:, :3, 3]
    first, last = _carried(clip, footing, now, clip.first_rays[footing.corners])
    across = clip.lens.projection_jacobian(last)
    residuals = clip.lens.project(last) - clip.last_px[footing.corners]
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
        residuals.clip(-FAR_PX, FAR_PX),
        np.zeros((len(last), 2, 2))
        if clip.covariances_px is None
        else clip.covariances_px[footing.corners],
        np.dstack([over_axes(over_first_pose(planes), by_last), by_scale]),
        np.dstack([over_axes((one - other) / 2, 0 * by_last), 0 * by_scale]),
        by_last * share[:, None, None],
        by_depth[..., 0] * footing.depth_sigmas[:, None],
    )


def joined(parts: Sequence[Misses]) -> Misses:
    names = Misses.__dataclass_fields__
    return Misses(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def _camera_poses(placed: PlacedClip, at: Estimate, later_ns: int = 0) -> Array:
    stamps_ns = placed.clip.stamps_ns + round(at.time_offset_s * 1e9) + later_ns
    return placed.path.at(stamps_ns) @ invert(at.T_target_source)


def _carried(clip: Clip, footing: Footing, poses: Array, rays: Array) -> tuple[Array, Array]:
    """Where rays meet their planes, in the first camera's frame and in each one's last."""
    first = rays / np.einsum("ni,ni->n", footing.planes @ poses[0, :3, :3], rays)[:, None]
    T = (invert(poses) @ poses[0])[clip.last_frames[footing.corners]]
    return first, np.einsum("nij,nj->ni", T[:, :3, :3], first) + T[:, :3, 3]


def _moving(points: Array) -> Array:
    """How points move with a small turn and shift of their frame: (n, 3, 6)."""
    return np.concatenate([-skew(points), np.broadcast_to(np.eye(3), (len(points), 3, 3))], axis=2)
