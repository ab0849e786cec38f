"""The lidar's range and aim errors, from flat patches that a drive sees from many places."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks, LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.resampling import jackknife
from calib_nodes.estimation.variables import Key, Prior
from calib_nodes.features.keyframes import STEP_S, SWEEP_NS, is_same_place
from calib_nodes.features.planes import find_planes
from calib_nodes.features.range_factor import LEAST_FACING, MOVING_AIM_RAD, hits, range_factor
from calib_nodes.features.surfaces import SurfacePoints
from calib_nodes.features.sweeps import POSE_ERROR_PRIOR, POSE_ERRORS, Sweeps
from calib_nodes.geometry.groups import means
from calib_nodes.geometry.poses import dots, lengths, unit
from calib_nodes.geometry.trajectory import Trajectory, covering
from calib_nodes.rig.keys import LIDAR_KEYS, RANGE, RING_RANGE
from calib_nodes.rig.lidar_model import LIDAR_PRIORS
from calib_nodes.sensors.frames import Scan
from calib_nodes.threads import Queue, offloaded

SCAN_RETURNS, BLOCK_SCANS, MAX_BLOCKS = 2500, 12, 8
RANGES_M = (1.0, 30.0)
# Patches are this share of the typical range apart.
SPACING_TO_RANGE = 0.15
# A patch this many times thicker than the typical one holds a corner, or leaves.
MAX_THICKNESS_TO_TYPICAL = 1.5
MIN_PATCHES = 20
# A curved or rough patch misleads all its returns alike, so the patches are resampled in groups.
PATCH_GROUPS = 6
# A smooth error of elevation, such as the 0.2° of KITTI's lidar. On the ground, where incidence
# goes with elevation, it would pass for the slant's.
CONE, CONE_PRIOR, CONE_DEGREE = Key("cone"), Prior(np.radians(0.1), heavy_tailed=True), 3


class RangeCalibration:
    """Each block of scans is solved once, and only what it says of the lidar is kept."""

    def __init__(self) -> None:
        self._sweeps: list[Sweeps] = []
        self._blocks: list[LinearFactor] = []
        self._summary: tuple[int, tuple[LinearFactor, ...]] = (0, ())
        self._last: tuple[int, Array] | None = None

    def is_due(self, scan: Scan) -> bool:
        rested = not self._last or abs(scan.stamp_ns - self._last[0]) >= STEP_S * 1e9
        return rested and len(self._blocks) < MAX_BLOCKS

    def add(self, scan: Scan, tracks: Sequence[Trajectory], queue: Queue | None = None) -> None:
        """With a `queue`, the scan is only chosen here, so that those not taken never wait."""
        if not self.is_due(scan):
            return
        track = covering(tracks, scan.stamp_ns + SWEEP_NS)
        if track is None:
            return
        T = track.at(np.array([scan.stamp_ns]))[0]
        if self._last and is_same_place(T, self._last[1]):
            return
        is_new_track = self._last is not None and not track.covers(np.array(self._last[0]))
        self._last = scan.stamp_ns, T
        if queue is None:
            self._take(scan, track, is_new_track)
        else:
            queue(partial(self._take, scan, track, is_new_track))

    def factors(self) -> tuple[LinearFactor, ...]:
        """The same object until more is known, so that those who share it can count it once."""
        if len(blocks := self._blocks[:]) != self._summary[0]:
            factor = jackknife(blocks, LIDAR_PRIORS, (RANGE, RING_RANGE), LIDAR_KEYS)[0]
            self._summary = len(blocks), (factor,)
        return self._summary[1]

    def _take(self, scan: Scan, track: Trajectory, is_new_track: bool) -> None:
        if len(self._blocks) >= MAX_BLOCKS:
            return
        if is_new_track:
            # Each track has a world of its own.
            self._close()
        ranges_m = lengths(scan.points)
        usable = np.flatnonzero((ranges_m > RANGES_M[0]) & (ranges_m < RANGES_M[1]))
        chosen = np.random.default_rng(len(self._sweeps)).permutation(usable)[:SCAN_RETURNS]
        self._sweeps.append(Sweeps.placed(scan, chosen, track, np.eye(4)))
        if len(self._sweeps) == BLOCK_SCANS:
            self._close()

    def _close(self) -> None:
        sweeps, self._sweeps = self._sweeps, []
        if len(sweeps) > 2 and (block := offloaded(_solved, Sweeps.joined(sweeps))):
            self._blocks.append(block)


def _solved(sweeps: Sweeps) -> LinearFactor | None:
    if len(sweeps.points) < SCAN_RETURNS:
        return None
    found = find_planes(sweeps.points, SPACING_TO_RANGE * np.median(lengths(sweeps.beams.points)))
    if found.surface_count < MIN_PATCHES:
        return None
    thickness_m = found.thickness_m()
    found = found.on(thickness_m < MAX_THICKNESS_TO_TYPICAL * np.quantile(thickness_m, 0.6))
    facing = dots(unit(sweeps.offsets[found.members]), found.normals)
    # The two sides of a thin thing are not one plane, and its thickness would pass for an offset.
    facing *= np.sign(means(found.surface, facing))[found.surface]
    found = found.select(facing > LEAST_FACING)
    if found.surface_count < MIN_PATCHES:
        return None
    groups = np.arange(found.surface_count) % PATCH_GROUPS
    keys = [Key(f"patches {number}") for number in range(PATCH_GROUPS)]
    factors = [_factor(sweeps, found.on(groups == n), key) for n, key in enumerate(keys)]
    start = {key: np.zeros((np.sum(groups == n), 3)) for n, key in enumerate(keys)}
    priors = {**LIDAR_PRIORS, POSE_ERRORS: POSE_ERROR_PRIOR, CONE: CONE_PRIOR}
    solution = Problem(factors, priors, keys).solve(start, max_iterations=3)
    parts = [solution.marginalize([factor], priors) for factor in factors]
    return jackknife(parts, solution.priors, (RANGE,), LIDAR_KEYS)[0]


def _factor(sweeps: Sweeps, found: SurfacePoints, patches: Key) -> LinearFactor:
    heights = unit(sweeps.beams.points)[:, 2]
    heights = (2 * (heights - heights.min()) / (np.ptp(heights) + 1e-9) - 1)[found.members]
    sweeps = sweeps.select(found.members)
    normals = sweeps.in_own_frames(found.normals)
    offsets = hits(sweeps.offsets, found.normals, found.distances_m)
    on_patch = sweeps.points + offsets - sweeps.offsets
    on_patch -= means(found.surface, on_patch)[found.surface]
    first = unit(np.cross(found.normals, [0.36, 0.48, 0.8]))
    along = [dots(on_patch, way) for way in (first, np.cross(found.normals, first))]
    met = replace(sweeps.beams, points=hits(sweeps.beams.points, normals, found.distances_m))
    others = {
        patches: Blocks(found.surface, np.column_stack([heights**0, *along]), found.surface_count),
        POSE_ERRORS: sweeps.pose_jacobian(offsets, found.normals),
        CONE: legvander(heights, CONE_DEGREE) * dots(met.aim_directions()[1], normals)[:, None],
    }
    return range_factor(sweeps.beams, normals, found.distances_m, MOVING_AIM_RAD, others)
