"""The returns' factor on the lidars and the path, with their planes and poles marginalised."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import BundleEquations
from calib_nodes.estimation.factors import Blocks, LinearFactor, Linearization
from calib_nodes.estimation.variables import Key, tangent_size
from calib_nodes.factors.return_on_plane import ReturnsOnPlanes
from calib_nodes.geometry.groups import means
from calib_nodes.geometry.poses import cross, lengths, tangents, unit
from calib_nodes.methods.mounts.state import MountState
from calib_nodes.methods.mounts.surfaces import Surfaces
from calib_nodes.model.planes import PLANES, Planes
from calib_nodes.model.returns import Returns
from calib_nodes.rig.estimate import STATE_SIZE
from calib_nodes.rig.keys import CLOCK, POSE

POLES = Key("poles")
# The noise in a platform's reported attitude and speed while both are really constant.
ATTITUDE_NOISE_RAD, SPEED_NOISE_SHARE = np.radians(0.05), 0.02


def surface_factor(
    state: MountState, returns: Sequence[Returns], points: Array, surfaces: Surfaces
) -> tuple[LinearFactor, Array]:
    """The factor, and the spurious information matrix that path noise alone gives the mounts.

    `points` are the returns in the world frame.
    """
    planes, poles = surfaces
    shared = {**state.rig, **{key: np.zeros(size) for key, size in state.path.sizes.items()}}
    sizes = [tangent_size(key, value) for key, value in shared.items()]
    own = {POLES: poles.surface_count * poles.jacobian.shape[1]}
    equations = BundleEquations(own, shared, sizes)
    noise = {each.lidar: np.zeros((STATE_SIZE, STATE_SIZE)) for each in returns}

    def linearized(
        members: Array, labels: Array, centres: Array, normals: Array
    ) -> Iterator[tuple[slice, Linearization]]:
        """For each lidar that has some of `members`: their slice, and their linearisation."""
        found = Planes(centres, normals, np.zeros(len(centres)), centres[:0], labels[:0], 0.0)
        for each, end in zip(returns, np.cumsum(list(map(len, returns))), strict=True):
            part = slice(*np.searchsorted(members, [end - len(each), end]))
            if len(chosen := each.select(members[part] - end + len(each))):
                rows = ReturnsOnPlanes(chosen, labels[part]).linearize(state.path, found, state.rig)
                noise[each.lidar] += _noise_information(state, chosen, rows)
                yield part, rows

    fits = (means(planes.surface, each) for each in (points[planes.members], planes.normals))
    if parts := [rows for _, rows in linearized(planes.members, planes.surface, *fits)]:
        equations.add_with_landmarks(PLANES, parts, PLANES)
    # A return's distance from a cylinder is its distance from the nearest tangent plane.
    feet = points[poles.members] - poles.distances_m[:, None] * poles.normals
    for part, rows in linearized(poles.members, np.arange(len(poles)), feet, poles.normals):
        by_pole = Blocks(poles.surface[part], poles.jacobian[part], poles.surface_count)
        weights = -rows.jacobians[PLANES].values[:, :1]
        equations.add(Linearization(rows.residuals, {**rows.jacobians, POLES: by_pole * weights}))
    equations.hold({POLES: 1.0})
    return state.converted(equations.reduce().factor), block_diag(*noise.values())


def _noise_information(state: MountState, returns: Returns, rows: Linearization) -> Array:
    """The spurious 7x7 information that noise in the path's attitude and speed gives a mount.

    On level ground the lidar's height is unobservable. Yet the INS reports a slight wobble, which
    tilts each normal toward its tangents. Over a million returns that gives a falsely small σ.
    """
    pose, by_time = POSE.of(returns.lidar), rows.jacobians[CLOCK.of(returns.lidar)]
    R = state.values[pose][:3, :3]
    beams, normals = returns.beams.points @ R.T, rows.jacobians[pose][:, 3:] @ R.T
    tilts = ATTITUDE_NOISE_RAD * lengths(normals)[:, None] * tangents(unit(normals)).swapaxes(0, 1)
    noise = np.dstack([cross(beams, tilts), tilts]).reshape(-1, 6)
    return block_diag(noise.T @ noise, np.sum((SPEED_NOISE_SHARE * by_time) ** 2))
