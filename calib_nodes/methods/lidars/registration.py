"""Brings two clouds together from a rough guess: GICP from several starts, coarse to fine."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import small_gicp

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, error_deg_m, lengths, perturb
from calib_nodes.odometry.voxel_map import surface
from calib_nodes.rig.estimate import TIME, Estimate

# Voxel sizes, as fractions of the source's median range, and the correspondence distance in voxels.
VOXELS_TO_RANGE, REACH_VOXELS = (0.16, 0.08, 0.04), 2.5
# GICP converges from about this far. An axis that is more uncertain gets further initial poses.
REACHED_RAD, REACHED_TO_RANGE = np.radians(20.0), 0.1
FARTHEST_SIGMAS, FINISHED_STARTS, ITERATIONS = 3.0, 4, 20
# Two results count as the same if they agree within this angle, and within one coarse voxel.
SAME_DEG = 3.0


@dataclass(frozen=True, eq=False)
class Registration:
    T_target_source: Array
    # The fraction of the source's voxels that have a correspondence in the target.
    overlap: float


def register(target: Array, source: Array, guess: Estimate) -> list[Registration]:
    """The distinct registrations that are consistent with the guess, the best first."""
    range_m = float(np.median(lengths(source)))
    poses = list(_starts(guess, range_m))
    for share in VOXELS_TO_RANGE:
        voxel_m = share * range_m
        fixed, moved = (
            surface(small_gicp.voxelgrid_sampling(cloud, voxel_m).points()[:, :3])
            for cloud in (target, source)
        )
        tree = small_gicp.KdTree(fixed)
        ends = [_aligned(fixed, moved, tree, T, voxel_m) for T in poses]
        ends = [end for end in ends if _is_within_reach(end.T_target_source, guess, range_m)]
        found = _distinct(ends, VOXELS_TO_RANGE[0] * range_m)[:FINISHED_STARTS]
        poses = [end.T_target_source for end in found]
    return found


def _starts(guess: Estimate, range_m: float) -> Iterator[Array]:
    yield guess.T_target_source
    reaches = ((0, REACHED_RAD, np.pi), (3, REACHED_TO_RANGE * range_m, np.inf))
    for first, reached, most in reaches:
        part = slice(first, first + 3)
        variances, axes = np.linalg.eigh(guess.covariance[part, part])
        for variance, axis in zip(variances, axes.T, strict=True):
            farthest = min(2 * np.sqrt(variance), most)
            for size in np.arange(2 * reached, farthest + reached, 2 * reached)[:4]:
                for way in (-1, 1):
                    step = np.zeros(TIME)
                    step[part] = way * size * axis
                    yield perturb(guess.T_target_source, step)


def _aligned(
    fixed: small_gicp.PointCloud,
    moved: small_gicp.PointCloud,
    tree: small_gicp.KdTree,
    T: Array,
    voxel_m: float,
) -> Registration:
    def run(T: Array, voxels: float, iterations: int) -> small_gicp.RegistrationResult:
        return small_gicp.align(
            fixed,
            moved,
            tree,
            T,
            max_correspondence_distance=voxels * voxel_m,
            max_iterations=iterations,
        )

    end = run(run(T, REACH_VOXELS, ITERATIONS).T_target_source, 1.0, ITERATIONS // 4)
    return Registration(np.array(end.T_target_source), end.num_inliers / moved.size())


def _is_within_reach(T: Array, guess: Estimate, range_m: float) -> bool:
    slack = np.repeat([REACHED_RAD, REACHED_TO_RANGE * range_m], 3)
    gaps = np.abs(difference(T, guess.T_target_source))
    return bool((gaps < FARTHEST_SIGMAS * guess.sigmas[:TIME] + slack).all())


def _distinct(ends: list[Registration], same_m: float) -> list[Registration]:
    kept: list[Registration] = []
    for end in sorted(ends, key=lambda end: -end.overlap):
        gaps = (error_deg_m(end.T_target_source, other.T_target_source) for other in kept)
        if all(degrees > SAME_DEG or metres > same_m for degrees, metres in gaps):
            kept.append(end)
    return kept
