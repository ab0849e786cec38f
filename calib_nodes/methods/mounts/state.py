"""The variables of a mount's adjustment, and their conversion to those of the shared factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor, numeric_jacobian
from calib_nodes.estimation.variables import Key, Prior, Values
from calib_nodes.factors.path_drift import AMPLITUDES, PathDrift
from calib_nodes.geometry.poses import difference, invert
from calib_nodes.methods.mounts.path import DriftingPath
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.model.returns import Returns
from calib_nodes.model.spline import POSITIONS, ROTATIONS
from calib_nodes.rig.estimate import TIME, Estimate
from calib_nodes.rig.keys import CLOCK, ELEVATION, POSE, RING_KEYS
from calib_nodes.rig.lidar_model import ELEVATION_PRIOR, LIDAR_PRIORS


@dataclass(frozen=True, eq=False)
class MountState:
    # The path as it was measured, with no drift.
    given_path: DriftingPath
    drift: PathDrift
    # A pose is T_platform_lidar and a clock is t_lidar - t_platform, as results state them. Each
    # axis that a platform leaves unobservable, such as a rotor's rz and tz, is then one element.
    values: Values
    priors: Mapping[Key, Prior]

    @classmethod
    def nominal(
        cls,
        platform: Platform,
        mounts: Mapping[str, Estimate],
        returns: Sequence[Returns],
        drifting_axes: tuple[int, ...],
    ) -> "MountState":
        stamps_ns = [
            each.stamps_ns - round(1e9 * mounts[each.lidar].time_offset_s) for each in returns
        ]
        path = DriftingPath.under(platform, np.concatenate(stamps_ns))
        drift = PathDrift(drifting_axes, len(path.knots_s), path.step_s)
        values, priors = {AMPLITUDES: np.zeros(drift.basis.shape[1])}, {AMPLITUDES: drift.prior}
        for each in returns:
            lidar, mount = each.lidar, mounts[each.lidar]
            for key, sigmas in ((POSE, mount.sigmas[:TIME]), (CLOCK, mount.sigmas[TIME])):
                values[key.of(lidar)] = mount.values[key]
                priors[key.of(lidar)] = Prior(sigmas, mount.values[key])
            for key, prior in (LIDAR_PRIORS | {ELEVATION: ELEVATION_PRIOR}).items():
                size = each.beams.ring.max() + 1 if key in RING_KEYS else np.size(prior.sigma)
                if size:
                    values[key.of(lidar)] = np.zeros(size)
                    # No heavy tail here: a road's camber would be taken for a large incidence bias.
                    priors[key.of(lidar)] = replace(prior.apart(lidar), heavy_tailed=False)
        return cls(path, drift, values, priors)

    @cached_property
    def path(self) -> DriftingPath:
        steps = np.split(self.drift.basis @ self.values[AMPLITUDES], 2)
        return cast(DriftingPath, self.given_path.moved(*steps))

    @cached_property
    def rig(self) -> Values:
        """The values with T_lidar_body and t_body - t_lidar, as the shared factors take them."""
        rig = {key: value for key, value in self.values.items() if key != AMPLITUDES}
        for key, value in rig.items():
            if key.kind in (POSE.kind, CLOCK.kind):
                rig[key] = invert(value) if key.kind == POSE.kind else -value
        return rig

    def with_values(self, values: Values) -> "MountState":
        return replace(self, values={**self.values, **values})

    def placed(self, returns: Sequence[Returns]) -> tuple[Array, Array]:
        """All returns in the world frame, and the vector to each from its lidar."""
        placed = [each.placed(self.path, self.rig, corrected=True)[1:] for each in returns]
        points, beams = map(np.vstack, zip(*placed, strict=True))
        return points, beams

    def converted(self, factor: LinearFactor) -> LinearFactor:
        """Convert a factor on `rig` and the path's control points to one on `values`."""
        jacobians = {key: J for key, J in factor.jacobians.items() if key in self.rig}
        for key in jacobians:
            if key.kind == POSE.kind:
                jacobians[key] = jacobians[key] @ _inversion_jacobian(self.values[key])
            elif key.kind == CLOCK.kind:
                jacobians[key] = -jacobians[key]
        jacobians[AMPLITUDES] = factor.columns((ROTATIONS, POSITIONS)) @ self.drift.basis
        return LinearFactor(
            {key: self.values[key] for key in jacobians}, factor.residuals, jacobians
        )


def _inversion_jacobian(T: Array) -> Array:
    return numeric_jacobian(lambda at: difference(invert(at[POSE]), invert(T)), {POSE: T}, POSE)
