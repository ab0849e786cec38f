"""A given path's poses against the spline: `Log(R(t) R_pathᵀ)`, and `s p(t) - p_path`.

A SLAM's error changes slowly, so it is taken as a first-order autoregressive process.
"""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.bundle import Band
from calib_nodes.estimation.factors import Linearization
from calib_nodes.estimation.variables import Key, Values
from calib_nodes.geometry.poses import rotation_vector
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.model.spline import Spline

# The scale s: the path's units per metre.
PATH_SCALE = Key("scale", "path")
# At a correlation of 1, only differences would remain, and the spline's frame would be free.
MOST_CORRELATION = 0.99


def poses_on_path(
    spline: Spline, path: Trajectory, values: Values, sigmas: Array
) -> list[Linearization]:
    """The rotation residuals and the position residuals. `sigmas` has one σ for each."""
    poses, T, scale = (
        spline.at(spline.seconds(path.stamps_ns)),
        path.T_world_sensor,
        values[PATH_SCALE],
    )
    turns = rotation_vector(poses.R @ T[:, :3, :3].swapaxes(1, 2))
    shifts = scale * poses.positions - T[:, :3, 3]
    found = []
    for errors, by_pose, by_scale, sigma in (
        (turns, np.eye(3, 6), 0 * turns, sigmas[0]),
        (shifts, scale * np.eye(3, 6, 3), poses.positions, sigmas[1]),
    ):
        jacobians = poses.jacobians(np.broadcast_to(by_pose / sigma, (len(errors), 3, 6)))
        rows = {**jacobians, PATH_SCALE: by_scale.reshape(-1, 1) / sigma}
        found.append(_decorrelated(Linearization(errors.ravel() / sigma, rows)))
    return found


def _decorrelated(rows: Linearization) -> Linearization:
    """Whitens an AR(1) error: `e[k] - ρ e[k - 1]`, with ρ estimated from the residuals."""
    errors = rows.residuals
    rho = float(np.clip(errors[3:] @ errors[:-3] / (errors @ errors + 1e-12), 0, MOST_CORRELATION))

    def filtered(J: Band | Array) -> Band | Array:
        if not isinstance(J, Band):
            return J[3:] - rho * J[:-3]
        size, width = J.values.shape[1], J.values.shape[1] + (J.first[3:] - J.first[:-3]).max()
        first = J.first[:-3].clip(max=J.first.max() + size - width)
        values, numbers = np.zeros((len(first), width)), np.arange(len(first))[:, None]
        for part, weight in ((slice(3, None), 1.0), (slice(-3), -rho)):
            columns = (J.first[part] - first)[:, None] + np.arange(size)
            values[numbers, columns] += weight * J.values[part]
        return Band(first, values)

    jacobians = {key: filtered(J) for key, J in rows.jacobians.items()}
    return Linearization(errors[3:] - rho * errors[:-3], jacobians)
