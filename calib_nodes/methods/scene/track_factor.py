"""Where each followed corner should end up, given its plane and the lidar's motion.

A corner's ray is cast at the instant of its row in the first image. It meets the lidar's plane,
and that point is projected from where the lidar's path puts the camera at its row in the last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.polynomial.legendre import legvander

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks, Factor, Linearization
from calib_nodes.estimation.variables import Key, Noise, Prior, Values
from calib_nodes.geometry.poses import dots, invert, lengths, motion_jacobian, skew, transform
from calib_nodes.methods.scene.depths import PlacedClip, find_depths
from calib_nodes.methods.scene.patches import align
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.keys import CLOCK, LENS, POSE, RANGE, READOUT
from calib_nodes.rig.lidar_model import range_terms

# Velocities are taken over this long each way, which keeps the poses' own noise out of them.
RATE_SPAN_NS = 50_000_000
# What is left of a patch's place when its texture is at its best, and optical flow's drift.
LEAST_NOISE_PX, FLOW_NOISE_PX = 0.08, 1.0
FARTHEST_RAD = np.radians(6.0)
# On the ground and on other grazed surfaces, a patch is foreshortened and changes fast. Against
# known depths, such corners scatter several times as much as the rest, and their parallax is off
# by up to 2%.
GRAZING_COSINE = 0.35
# Each kind of corner has its own noise, and its own share of outliers.
FACING, GRAZING, EXTENDED = range(3)
TRACK_NOISES = [Noise(f"{n} tracks", least_scale=0.5) for n in ("facing", "grazing", "extended")]

# Each clip's own errors, in the camera's axes. Their sizes are estimated from all clips.
CLIP_ERRORS = {
    **{f"odometry rotation {axis}": np.radians(0.05) for axis in "xyz"},
    **{f"odometry translation {axis}": 0.005 for axis in "xyz"},
    # Vibration that the lidar's path is too slow to follow: while the rows are read out,
    # and between the first image and the scans that give it depth.
    **{f"vibration in an image {axis}": np.radians(0.05) for axis in "xyz"},
    **{f"its bend {axis}": np.radians(0.05) for axis in "xyz"},
    **{f"vibration against the scans {axis}": np.radians(0.05) for axis in "xyz"},
}
# Only a start: its size is estimated from all clips.
STAMP_JITTER_S = 0.002
CLIP_PRIOR = Prior(
    [*CLIP_ERRORS.values(), STAMP_JITTER_S, STAMP_JITTER_S],
    noise=[*map(Noise, CLIP_ERRORS), *[Noise("stamp jitter")] * 2],
    # As when the corners of one clip are those of a passing van.
    heavy_tailed=True,
)
CLIP_SIZE = len(CLIP_ERRORS) + 2
# What is wrong in every clip alike. The odometry's travel: its scale, and its direction.
TRAVEL_BIAS = Key("travel bias")
# The depth of grazing corners, as a parabola in the cosine of their incidence. On a floor its
# constant term is the same as a height, and only the noise in the planes' tilts would seem to tell
# the two apart. So in its place, these corners see the camera shifted.
GRAZING_BIAS, GRAZING_SHIFT = Key("grazing bias"), Key("grazing shift")
# Each ring on the floor has a bias of its own, in a band of the image. That passes for a lens.
GRAZING_LENS = Key("grazing lens")
# The share of the stamps' unsteadiness that is their own: 1 for a driver's delays, and 0 where the
# exposures truly were unsteady.
FALSE_JITTER = Key("false jitter")


@dataclass(frozen=True, eq=False)
class Tracks:
    """One clip's corners that lie on planes. Each has its own two instants, and lidar poses."""

    members: Array
    first_px: Array
    last_px: Array
    covariances_px: Array
    ranges_m: Array
    # As a share of the depth.
    depth_sigmas: Array
    extended: Array
    # In the camera's frame, under the lens of the association.
    rays: Array
    # In the lidar's frame at the first instant; and the part of each that is only noise.
    planes: Array
    plane_noise: Array
    T_last_first: Array
    # For the first instant and the last: (n, 2), (n, 2) and (n, 2, 6).
    row_phases: Array
    off_beat_s: Array
    rates: Array

    @classmethod
    def joined(cls, parts: Sequence["Tracks"]) -> "Tracks":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def facing(self) -> Array:
        """The cosine of the incidence of the lidar's beam."""
        return 1 / (lengths(self.planes) * self.ranges_m)

    @property
    def kinds(self) -> Array:
        return np.select([self.extended, self.facing < GRAZING_COSINE], [EXTENDED, GRAZING], FACING)

    def select(self, keep: Array) -> "Tracks":
        return Tracks(*(getattr(self, field.name)[keep] for field in fields(self)))


def associate(placed: PlacedClip, values: Values) -> Tracks:
    tracks, errors_px = _on_planes(placed, values)
    # The others lie on a plane that is not theirs, or even behind the camera.
    return tracks.select(errors_px < FARTHEST_RAD * placed.clip.camera.given.focal_px)


def corner_residuals_px(placed: PlacedClip, values: Values) -> Array:
    """For every corner of the clip; NaN where it has no plane among the lidar's own points."""
    tracks, errors_px = _on_planes(replace(placed, walls=placed.walls[:0]), values)
    of_all = np.full(len(placed.clip.last_px), np.nan)
    of_all[tracks.members] = errors_px
    return of_all


def _on_planes(placed: PlacedClip, values: Values) -> tuple[Tracks, Array]:
    clip, T = placed.clip, values[POSE]
    camera, measured = clip.camera, clip.covariances_px
    if measured is None:
        measured = np.broadcast_to(FLOW_NOISE_PX**2 * np.eye(2), (len(clip.last_px), 2, 2))
    usable = np.flatnonzero(np.isfinite(measured[:, 0, 0]))
    pixels = np.stack([clip.first.centres_px, clip.last_px], axis=1)[usable]
    phases = camera.row_phases(pixels)
    middles_ns = clip.stamps_ns + round(values[CLOCK][0] * 1e9)
    middles, rates = placed.path.at(middles_ns), placed.path.rates(middles_ns, RATE_SPAN_NS)
    # Over a readout, the velocity is as good as constant.
    poses = middles @ _small_motions(rates * (phases * values[READOUT])[..., None])
    lens = camera.lens(values[LENS])
    rays = lens.unproject(pixels[:, 0])
    eye = (middles[0] @ invert(T))[:3, 3]
    world_rays = _turned(poses[:, 0], rays @ T[:3, :3])
    depths = find_depths(placed, eye, world_rays)
    kept = depths.members
    poses, rays = poses[kept], rays[kept]

    def in_first_frame(planes: Array) -> Array:
        beyond = 1 + dots(planes, eye - poses[:, 0, :3, 3])
        return np.einsum("nji,nj->ni", poses[:, 0, :3, :3], planes) / beyond[:, None]

    tracks = Tracks(
        usable[kept],
        pixels[kept, 0],
        pixels[kept, 1],
        measured[usable[kept]],
        1 / dots(depths.planes, world_rays[kept]),
        depths.sigmas,
        depths.extended,
        rays,
        in_first_frame(depths.planes),
        depths.plane_noise @ middles[0, :3, :3],
        invert(poses[:, 1]) @ poses[:, 0],
        phases[kept],
        np.broadcast_to(clip.off_beat_s, (len(kept), 2)),
        np.broadcast_to(rates, (len(kept), 2, 6)),
    )
    return tracks, lengths(lens.project(_carried(tracks, T, rays)) - tracks.last_px)


def remeasured(placed: PlacedClip, values: Values) -> Tracks:
    """With the corners measured free of drift, and without those for which that fails."""
    clip = placed.clip
    tracks = associate(replace(placed, clip=replace(clip, covariances_px=None)), values)
    if len(members := tracks.members):
        lens, steps = clip.camera.lens(values[LENS]), np.array([[0, 0], [1, 0], [0, 1]])[:, None]
        rays = lens.unproject(clip.first.centres_px[members] + steps)
        centre, *beside = (lens.project(_carried(tracks, values[POSE], each)) for each in rays)
        warps = np.stack([pixels - centre for pixels in beside], axis=2)
        first, last = clip.first.select(members), clip.last.select(members)
        last_px, covariances_px, valid = align(first, last, tracks.last_px.astype(float), warps)
        tracks = replace(tracks, last_px=last_px, covariances_px=covariances_px).select(valid)
    return tracks


def with_tracks(placed: PlacedClip, measured: Tracks) -> PlacedClip:
    """It keeps what `remeasured` found, and its other corners are shut out."""
    last_px = placed.clip.last_px.astype(float)
    covariances_px = np.full((len(last_px), 2, 2), np.inf)
    last_px[measured.members] = measured.last_px
    covariances_px[measured.members] = measured.covariances_px
    clip = replace(placed.clip, last_px=last_px, covariances_px=covariances_px)
    return replace(placed, clip=clip)


class TrackFactor(Factor):
    """The reprojection errors of some clips. `key` holds each clip's own errors.

    The depths are noisy too, so each is adjusted within its σ, as in total least squares.
    """

    robust_block, linear_within = 2, 0.2

    def __init__(
        self, key: Key, camera: CameraModel, clips: Sequence[Tracks], about: Values, kind: int
    ) -> None:
        clips = [clip.select(clip.kinds == kind) for clip in clips]
        self.key, self.clip_count, self.tracks = key, len(clips), Tracks.joined(clips)
        self.kind = kind
        self.noise = self.track_noise = TRACK_NOISES[kind]
        self._camera, self._about = camera, about
        self._clip = np.repeat(np.arange(len(clips)), [len(clip) for clip in clips])
        self._latest_rays: tuple[Array, Array, Array] | None = None
        self._to_lidar_axes = np.kron(np.eye(2), about[POSE][:3, :3].T)
        facing, least = self.tracks.facing, LEAST_NOISE_PX**2 * np.eye(2)
        self._whiteners = np.linalg.inv(np.linalg.cholesky(self.tracks.covariances_px + least))
        # How far each plane moves away, in its own measure, with each error.
        self._by_range = -range_terms(facing) / self.tracks.ranges_m[:, None]
        self._by_grazing = (kind == GRAZING) * legvander(2 * facing / GRAZING_COSINE - 1, 2)[:, 1:]

    def linearize(self, values: Values) -> Linearization:
        return self._linearize(self._shifted(values), self._planes(values))

    def residuals_px(self, values: Values) -> Array:
        values = self._shifted(values)
        last = self._points(values, self._planes(values), self._cast(values), 1.0)[-1]
        return self._camera.observe(last, values)[0] - self.tracks.last_px

    def noise_jacobian(self, values: Values) -> Array:
        """The part of the Jacobian over the pose and the clock that is the planes' noise."""
        values = self._shifted(values)
        planes, noise = self._planes(values), self.tracks.plane_noise
        # Tilted about the point that the corner lies at, which leaves its depth as it is.
        first = self._points(values, planes, self._cast(values), 1.0)[1]
        noise = noise - planes * dots(noise, first)[:, None]
        one, other = (self._linearize(values, planes + way * noise).jacobians for way in (1e-3, 0))
        return 1e3 * np.hstack([one[key] - other[key] for key in (POSE, CLOCK)])

    def _shifted(self, values: Values) -> Values:
        if self.kind != GRAZING:
            return values
        T = values[POSE].copy()
        T[:3, 3] += values[GRAZING_SHIFT]
        return {**values, POSE: T, LENS: values[LENS] + values[GRAZING_LENS]}

    def _planes(self, values: Values) -> Array:
        """Turned by each clip's vibration against its scans."""
        turns = (values[self.key][:, -5:-2] @ self._about[POSE][:3, :3])[self._clip]
        return self.tracks.planes + _turned(skew(turns), self.tracks.planes)

    def _rays(self, lens: Array) -> tuple[Array, Array]:
        """The first image's rays under this very lens, and (n, 3, 9) over it.

        The centre, the tangential terms and a rotation all but cancel between the two images.
        Were one image linearised elsewhere, what is left over would pass for information.
        """
        if self._latest_rays is None or not np.array_equal(self._latest_rays[0], lens):
            rays = self._camera.lens(lens).unproject(self.tracks.first_px)
            _, by_point, by_lens = self._camera.project(rays, lens)
            across, down = by_point.swapaxes(0, 1)
            steps = np.dstack([np.cross(down, rays), np.cross(rays, across)])
            steps /= dots(across, steps[..., 0])[:, None, None]
            self._latest_rays = lens, rays, -steps @ by_lens
        return self._latest_rays[1:]

    def _cast(self, values: Values) -> tuple[Array, Array, Array]:
        """Each ray's origin and direction in the first frame, and the last frame's small motion."""
        tracks, about, T = self.tracks, self._about, values[POSE]
        own, rows = values[self.key][self._clip], tracks.row_phases
        late_s = (values[READOUT] - about[READOUT]) * rows + values[CLOCK] - about[CLOCK]
        late_s -= values[FALSE_JITTER] * tracks.off_beat_s
        first, last = (tracks.rates * (late_s + own[:, -2:])[..., None]).swapaxes(0, 1)
        turned, shifted, sheared, bent = (
            own[:, :-5].reshape(-1, 4, 3) @ about[POSE][:3, :3]
        ).swapaxes(0, 1)
        last[:, :3] += turned + (sheared + bent * rows[:, 1:]) * rows[:, 1:]
        last[:, 3:] += shifted
        beams = self._rays(values[LENS])[0] @ T[:3, :3]
        eye, turn = -T[:3, 3] @ T[:3, :3], skew(first[:, :3])
        return eye + turn @ eye + first[:, 3:], beams + _turned(turn, beams), last

    def _points(
        self, values: Values, planes: Array, cast: Sequence[Array], deeper: Array | float
    ) -> tuple[Array, Array, Array]:
        """Each corner's depth, and its point in the lidar's first frame and in its last."""
        (eye, beams, motion), bias, M = cast, values[TRAVEL_BIAS], self.tracks.T_last_first
        reach = 1 + self._by_range @ values[RANGE] + self._by_grazing @ values[GRAZING_BIAS]
        depths = deeper * ((reach - dots(planes, eye)) / dots(planes, beams))[:, None]
        first = eye + beams * depths
        last = _turned(M, first) + M[:, :3, 3] @ ((1 + bias[0]) * np.eye(3) - skew(bias[1:]))
        return depths, first, last - _turned(skew(motion[:, :3]), last) - motion[:, 3:]

    def _linearize(self, values: Values, planes: Array) -> Linearization:
        tracks, T, cast = self.tracks, values[POSE], self._cast(values)
        M, travel = tracks.T_last_first[:, :3, :3], tracks.T_last_first[:, :3, 3]
        steps = 1 + np.array([0, 1])[:, None, None] * tracks.depth_sigmas[:, None]
        lens, last = self._camera.lens(values[LENS]), self._points(values, planes, cast, steps)[-1]
        errors, beyond = _turned(self._whiteners, lens.project(transform(T, last)) - tracks.last_px)
        by_sigma = beyond - errors
        sigmas = np.clip(-dots(by_sigma, errors) / (1 + dots(by_sigma, by_sigma)), -3, 3)
        deeper = 1 + (sigmas * tracks.depth_sigmas)[:, None]
        whitener = _without_depth(by_sigma)
        W = whitener @ self._whiteners

        depths, first, last = self._points(values, planes, cast, deeper)
        _, projection, by_last = self._camera.observe(last, values)
        by_last = W @ by_last
        by_reach = by_last @ _turned(M, cast[1] / dots(planes, cast[1])[:, None])[..., None]
        # The ray moves, and the point slides along its plane to stay on it.
        by_first = by_last @ M - by_reach * planes[:, None]
        by_reach *= deeper[..., None]
        by_poses = (by_first @ motion_jacobian(first), -by_last @ motion_jacobian(last))
        by_times = np.dstack([J @ tracks.rates[:, k, :, None] for k, J in enumerate(by_poses)])
        by_ray = by_first @ T[:3, :3].T
        jacobians = {
            # Moving the pose moves the first image's rays the other way, about the lidar.
            POSE: W @ projection[POSE] - by_ray @ motion_jacobian(first @ T[:3, :3].T),
            CLOCK: by_times.sum(axis=2),
            LENS: W @ projection[LENS] + (by_ray * depths[..., None]) @ self._rays(values[LENS])[1],
            READOUT: by_times @ tracks.row_phases[..., None],
            FALSE_JITTER: -by_times @ tracks.off_beat_s[..., None],
            RANGE: by_reach * self._by_range[:, None],
            TRAVEL_BIAS: by_last @ np.dstack([travel[..., None], -skew(travel)]),
        }
        if self.kind == GRAZING:
            jacobians[GRAZING_BIAS] = by_reach * self._by_grazing[:, None]
            jacobians[GRAZING_SHIFT] = jacobians[POSE][..., 3:]
            jacobians[GRAZING_LENS] = jacobians[LENS]
        at_last = by_poses[1] @ self._to_lidar_axes
        tilted = by_reach * (np.cross(first, tracks.planes) @ self._to_lidar_axes[:3, :3])[:, None]
        rows = tracks.row_phases[:, 1:, None]
        sheared = at_last[..., :3] * rows
        own = np.dstack([at_last, sheared, sheared * rows, tilted, by_times])
        return Linearization(
            _turned(whitener, errors).ravel(),
            {
                **{key: J.reshape(errors.size, -1) for key, J in jacobians.items()},
                self.key: Blocks(self._clip.repeat(2), own.reshape(-1, CLIP_SIZE), self.clip_count),
            },
        )


def _without_depth(by_depth: Array) -> Array:
    """The inverse root of each `I + d dᵀ`, for the move d that 1σ of depth makes."""
    root = np.sqrt(1 + dots(by_depth, by_depth))[:, None, None]
    return np.eye(2) - by_depth[:, :, None] * by_depth[:, None] / (root * (root + 1))


def _carried(tracks: Tracks, T: Array, rays: Array) -> Array:
    """Where the first camera's rays meet their planes, in the last camera's frame."""
    eye, beams = -T[:3, 3] @ T[:3, :3], rays @ T[:3, :3]
    depths = (1 - tracks.planes @ eye) / dots(tracks.planes, beams)
    last = (
        _turned(tracks.T_last_first, eye + beams * depths[:, None]) + tracks.T_last_first[:, :3, 3]
    )
    return last @ T[:3, :3].T + T[:3, 3]


def _turned(matrices: Array, vectors: Array) -> Array:
    size = vectors.shape[-1]
    return np.einsum("nij,...nj->...ni", matrices[:, :size, :size], vectors)


def _small_motions(twists: Array) -> Array:
    """To second order, which is exact enough for the few milliseconds of a readout."""
    generator = np.zeros((*twists.shape[:-1], 4, 4))
    generator[..., :3, :3], generator[..., :3, 3] = skew(twists[..., :3]), twists[..., 3:]
    return np.eye(4) + generator + generator @ generator / 2
