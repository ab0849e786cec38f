"""A rough lens from corners that were tracked on a drive, along the lidar's path.

The lidar gives the camera's rotation in radians, and the images give it in pixels. The extrinsic,
the time offset and the readout time are estimated too, but only the lens is kept: it initialises
the drive's adjustment. Images alone do not suffice, because a shorter focal length with a sideways
translation fits them equally well.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks, Factor, Linearization
from calib_nodes.estimation.variables import Key, Prior, Values
from calib_nodes.geometry.camera import FINE, Intrinsics
from calib_nodes.geometry.poses import (
    cross,
    invert,
    kabsch,
    lengths,
    pose,
    rotation_matrix,
    rotation_vector,
    skew,
    tangents,
)
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.methods.lens.fit import PIXEL_NOISE, SIGMA_PX, LensFit, LensProblem
from calib_nodes.methods.lens.forms import NUMBERS, Form, general_form
from calib_nodes.methods.lens.stretches import Stretch
from calib_nodes.rig.camera_model import READOUT_SIGMA_S
from calib_nodes.rig.keys import CLOCK, POSE, READOUT

MIN_TURN_RAD, MIN_TURNS = np.radians(4.0), 2
USED_STRETCHES = 16
# A landmark is two small angles, and its inverse depth in 1/m.
LANDMARK_PRIOR = Prior(1.0)
# Every landmark's initial depth is FIRST_DEPTH_M plus ten times the stretch's length.
FIRST_DEPTH_M, FIRST_DEPTH_LENGTHS = 5.0, 10.0
# A keyframe's rotation from the lidar's path, due to that path's error and the chassis's vibration.
WOBBLE_PRIOR = Prior(np.radians(0.1))
SHARED_PRIORS = {
    POSE: Prior([np.inf] * 3 + [1.0] * 3, np.eye(4)),
    CLOCK: Prior(0.1),
    READOUT: Prior(READOUT_SIGMA_S),
}
RATE_SPAN_NS = 50_000_000
# Rotation about one axis leaves the camera's heading about it undetermined, so each of these
# initial headings is tried for a few steps.
HEADINGS_RAD, TRIAL_STEPS = np.radians(np.arange(0.0, 360.0, 60.0)), 3


@dataclass(frozen=True, eq=False)
class PlacedStretch:
    """A stretch, with the lidar's motion at its keyframes."""

    stretch: Stretch
    T_keyframe_first: Array
    # (keyframe, 6): angular and linear velocity.
    rates: Array
    # The corners' rays in the first keyframe, under a rough lens.
    rays: Array

    @property
    def pixels(self) -> Array:
        return self.stretch.tracks.reshape(-1, 2)

    @property
    def turn(self) -> Array:
        return -rotation_vector(self.T_keyframe_first[-1, :3, :3])

    @property
    def keys(self) -> tuple[Key, Key]:
        name = str(self.stretch.stamps_ns[0])
        return Key("landmarks", name), Key("wobbles", name)

    def factor(self, form: Form) -> Factor:
        return TrackFactor(self, form)


@dataclass(frozen=True, eq=False)
class TrackFactor(Factor):
    """The tracks' reprojection error. A landmark is a ray and an inverse depth, so may be far."""

    placed: PlacedStretch
    form: Form
    noise = PIXEL_NOISE
    robust_block = 2

    def linearize(self, values: Values) -> Linearization:
        placed, (landmarks, wobbles), T = self.placed, self.placed.keys, values[POSE]
        across, own = tangents(placed.rays).swapaxes(1, 2), values[landmarks]
        rays, inverse_depths = placed.rays + (across @ own[:, :2, None])[..., 0], own[:, 2:]
        # Work in a frame with the lidar's origin and the camera's axes. Each point is then advanced
        # to its row's exposure time, to first order.
        lever, mount = T[:3, 3], pose(T[:3, :3])
        moves, first = (
            mount @ placed.T_keyframe_first @ invert(mount),
            rays - inverse_depths * lever,
        )
        R, shifts = moves[:, :3, :3], moves[:, None, :3, 3]
        moved = first @ R.swapaxes(1, 2) + inverse_depths * shifts
        spin, travel = (placed.rates[:, None, k : k + 3] @ T[:3, :3].T for k in (0, 3))
        flow = cross(moved, spin) - inverse_depths * travel
        phases = placed.stretch.tracks[..., 1:] / self.form.size[1] - 0.5
        delays_s = values[CLOCK] + values[READOUT] * phases
        timed = moved + delays_s * flow
        points = timed + cross(values[wobbles][:, None], timed) + inverse_depths * lever
        pixels, by_point, by_lens = self.form.project(points.reshape(-1, 3), values[NUMBERS])
        by_point, rows = by_point.reshape(len(R), -1, 2, 3), pixels.size
        by_moved = by_point - delays_s[..., None] * (by_point @ skew(spin))
        by_ray, by_time = by_moved @ R[:, None], by_point @ flow[..., None]
        by_spin = -by_point @ skew(timed)
        by_turn = by_spin + by_ray @ skew(first)
        by_wobble = by_spin[..., None, :] * np.eye(len(R))[:, None, None, :, None]
        by_depth = by_moved @ shifts[..., None] - by_ray @ lever[:, None]
        by_depth += by_point @ (lever - delays_s * travel)[..., None]
        jacobians = {
            NUMBERS: by_lens,
            POSE: np.concatenate([by_turn, (by_point - by_ray) * inverse_depths[..., None]], 3),
            CLOCK: by_time,
            READOUT: by_time * phases[..., None],
            wobbles: by_wobble,
        }
        by_own = np.concatenate([by_ray @ across, by_depth], 3) / SIGMA_PX
        index = np.tile(np.arange(len(own)).repeat(2), len(R))
        return Linearization(
            (pixels - placed.pixels).ravel() / SIGMA_PX,
            {
                **{key: J.reshape(rows, -1) / SIGMA_PX for key, J in jacobians.items()},
                landmarks: Blocks(index, by_own.reshape(rows, 3), len(own)),
            },
        )


def fit_tracks(
    stretches: Sequence[Stretch], lidar: Sequence[Trajectory], offset_s: float, guess: Intrinsics
) -> LensFit | None:
    """Fit a lens of the `general_form`. None if the camera did not turn enough."""
    placed = _placed(stretches, lidar, offset_s, guess)
    turning = [each for each in placed if lengths(each.turn) > MIN_TURN_RAD]
    if len(turning) < MIN_TURNS:
        return None
    seen, true = np.array([(each.stretch.turn, each.turn) for each in turning]).swapaxes(0, 1)
    form = for_tracks(general_form((guess.width, guess.height)))
    numbers = form.ideal(guess.focal_px * np.sum(lengths(seen)) / np.sum(lengths(true)))
    placed = _placed(stretches, lidar, offset_s, form.lens(numbers))
    R, axis = kabsch(seen, true), np.linalg.svd(true)[2][0]
    start = {NUMBERS: numbers, CLOCK: np.zeros(1), READOUT: np.zeros(1)}
    priors = dict(SHARED_PRIORS)
    for each in placed:
        landmarks, wobbles = each.keys
        depth_m = FIRST_DEPTH_M + FIRST_DEPTH_LENGTHS * lengths(each.T_keyframe_first[-1, :3, 3])
        start[landmarks] = np.tile([0.0, 0.0, 1 / depth_m], (len(each.rays), 1))
        start[wobbles] = np.zeros((len(each.rates), 3))
        priors |= {landmarks: LANDMARK_PRIOR, wobbles: WOBBLE_PRIOR}
    problem = LensProblem(placed, priors, tuple(SHARED_PRIORS), tuple(p.keys[0] for p in placed))
    trials = (
        problem.solve(form, {**start, POSE: pose(R @ turn)}, TRIAL_STEPS)
        for turn in rotation_matrix(np.outer(HEADINGS_RAD, axis))
    )
    best = min(trials, key=lambda fit: np.mean([np.median(each) for each in fit.misses_px]))
    return problem.solve(form, best.solution.values)


def for_tracks(form: Form) -> Form:
    """The form with radial terms only, and centred. The drive's adjustment finds the small rest."""
    return replace(form.radial(), is_centred=True)


def _placed(
    stretches: Sequence[Stretch], lidar: Sequence[Trajectory], offset_s: float, lens: Intrinsics
) -> list[PlacedStretch]:
    placed = []
    for stretch in stretches:
        stamps_ns = stretch.stamps_ns + round(offset_s * 1e9)
        if (track := covering(lidar, stamps_ns)) is not None:
            T, rates = track.at(stamps_ns), track.rates(stamps_ns, RATE_SPAN_NS)
            rays = lens.unproject(stretch.tracks[0], FINE)
            placed.append(PlacedStretch(stretch, invert(T) @ T[0], rates, rays))
    # Half of those used are the stretches that turn most. The other half travel furthest, which
    # separates rotation from sideways translation.
    placed.sort(key=lambda each: -float(lengths(each.turn)))
    half = USED_STRETCHES // 2
    rest = sorted(placed[half:], key=lambda each: -float(lengths(each.T_keyframe_first[-1, :3, 3])))
    return placed[:half] + rest[:half]
