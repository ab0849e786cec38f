"""The normal equations of the returns' distances from their surfaces, less those surfaces."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from calib_nodes.arrays import Array
from calib_nodes.features.range_factor import hits
from calib_nodes.features.surfaces import SURFACE_UNKNOWNS, SurfacePoints
from calib_nodes.geometry.groups import outer_sums
from calib_nodes.geometry.poses import dots, unit
from calib_nodes.methods.mounts.noise_information import mount_jacobian, noise_information
from calib_nodes.methods.mounts.returns import Returns
from calib_nodes.methods.mounts.rig import Placed, Rig
from calib_nodes.rig.estimate import STATE_SIZE

# The drift is looked up once for this many ticks, which makes its share of the work small.
TICKS_A_MOMENT = 10


@dataclass(frozen=True, eq=False)
class Equations:
    """Over the unknowns of `Rig.moved`."""

    information: Array
    # One row a surface: its share of the gradient. Their scatter shows the real noise.
    gradients: Array
    # What noise alone would put into the mounts' corner of `information`.
    noise_information: Array


def normal_equations(
    rig: Rig, returns: Returns, placed: Placed, on_surfaces: SurfacePoints
) -> Equations:
    roots = np.sqrt(on_surfaces.weights())
    beams = hits(placed.beams[on_surfaces.members], on_surfaces.normals, on_surfaces.distances_m)

    ticks_ns, tick = returns.ticks
    moment = tick[on_surfaces.members] // TICKS_A_MOMENT
    derivatives, noise = _jacobian(rig, returns, on_surfaces, beams, roots)
    counts = [STATE_SIZE * len(rig.mounts), rig.ring_errors.size]
    lidar, ring = returns.lidar[on_surfaces.members], returns.ring[on_surfaces.members]
    ring_count = rig.ring_errors.shape[1]
    moments_ns = _moments_ns(ticks_ns)
    columns = np.hstack(
        [
            STATE_SIZE * lidar[:, None] + np.arange(STATE_SIZE),
            counts[0] + 2 * (lidar * ring_count + ring % ring_count)[:, None] + np.arange(2),
            sum(counts) + moment[:, None] + len(moments_ns) * np.arange(len(rig.drift.axes)),
        ]
    )
    splines = [rig.drift.knots.basis(moments_ns)] * len(rig.drift.axes)
    unknowns = sparse.block_diag([sparse.identity(sum(counts)), *splines], "csr")
    jacobian = _sparse_rows(derivatives * roots[:, None], columns, unknowns.shape[0])

    own = _surface_basis(on_surfaces, roots)
    residuals = on_surfaces.distances_m * roots
    residuals -= own @ (own.T @ residuals)
    taken = (own.T.tocsr() @ jacobian @ unknowns).toarray()
    taken = taken[taken.any(axis=1)]
    information = (unknowns.T @ (jacobian.T.tocsr() @ jacobian) @ unknowns).toarray()
    by_surface = _sparse_rows(
        residuals[:, None], on_surfaces.surface[:, None], on_surfaces.surface_count
    )
    gradients = (by_surface.T.tocsr() @ jacobian @ unknowns).toarray()
    return Equations(information - taken.T @ taken, gradients, noise)


def _moments_ns(ticks_ns: Array) -> Array:
    middles = np.arange(0, len(ticks_ns), TICKS_A_MOMENT) + TICKS_A_MOMENT // 2
    return ticks_ns[np.minimum(middles, len(ticks_ns) - 1)]


def _jacobian(
    rig: Rig, returns: Returns, on_surfaces: SurfacePoints, beams: Array, roots: Array
) -> tuple[Array, Array]:
    """The Jacobian over each return's mount and ring and the drift; and the noise information."""
    ticks_ns, ticks = returns.ticks
    derivatives = np.zeros((len(on_surfaces), STATE_SIZE + 2 + len(rig.drift.axes)))
    noise = []
    for lidar, mount in enumerate(rig.mounts):
        own = np.flatnonzero(returns.lidar[on_surfaces.members] == lidar)
        members, normal, beam = on_surfaces.members[own], on_surfaces.normals[own], beams[own]
        tick = ticks[members]
        R = rig.platform_poses(mount, ticks_ns)[:, :3, :3]
        speeds = rig.platform.speeds(ticks_ns - round(mount.time_offset_s * 1e9))[tick]
        lever = (R @ mount.T_target_source[:3, 3])[tick]
        spindle = (R @ mount.T_target_source[:3, 2])[tick]
        R = R[tick]

        with_platform = np.hstack([np.cross(beam + lever, normal), normal])
        derivatives[own, :6] = mount_jacobian(R, beam, normal)
        derivatives[own, 6] = -dots(with_platform, speeds)
        has_ring = returns.ring[members] >= 0
        derivatives[own, 7] = has_ring * dots(unit(beam), normal)
        derivatives[own, 8] = has_ring * dots(np.cross(unit(np.cross(beam, spindle)), beam), normal)
        derivatives[own, 9:] = with_platform[:, rig.drift.axes]
        noise.append(noise_information(on_surfaces, own, roots[own], R, beam, derivatives[own, 6]))
    return derivatives, block_diag(*noise)


def _surface_basis(on_surfaces: SurfacePoints, roots: Array) -> sparse.csr_matrix:
    """Orthonormal columns that span what the surfaces' own unknowns can do to the residuals."""
    derivatives = on_surfaces.jacobian * roots[:, None]
    gram = outer_sums(on_surfaces.surface, derivatives, derivatives) + 1e-9 * np.eye(
        SURFACE_UNKNOWNS
    )
    whitening = np.linalg.inv(np.linalg.cholesky(gram))
    basis = np.stack(
        [dots(row[on_surfaces.surface], derivatives) for row in whitening.swapaxes(0, 1)], 1
    )
    columns = SURFACE_UNKNOWNS * on_surfaces.surface[:, None] + np.arange(SURFACE_UNKNOWNS)
    matrix = _sparse_rows(basis, columns, SURFACE_UNKNOWNS * on_surfaces.surface_count)
    matrix.eliminate_zeros()
    return matrix


def _sparse_rows(values: Array, columns: Array, width: int) -> sparse.csr_matrix:
    starts = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(values), width))
