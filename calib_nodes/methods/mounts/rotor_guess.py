"""An initial mount on a rotor, with no guess, from a search for the axis in the lidar's frame."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.groups import cell_keys
from calib_nodes.geometry.poses import kabsch, lengths, pose, unit
from calib_nodes.methods.mounts.platform import Platform
from calib_nodes.methods.mounts.sampling import sample_returns, thinned
from calib_nodes.methods.mounts.settings import MountSettings
from calib_nodes.recordings.recording import Recording

POINTS = 20_000
TRIED_AXES = 600
NARROWINGS = 4
CELL_TO_RANGE = 0.12


def guess_rotor_mount(recording: Recording, platform: Platform, settings: MountSettings) -> Array:
    """The right axis aligns the sweeps, so the accumulated cloud fills the fewest voxels."""
    sample = sample_returns(recording, platform, {}, settings, "the rotor's angle")
    (returns,) = thinned(sample.returns, POINTS)
    own = returns.beams.points
    R_world_rotor = platform.path.at(returns.stamps_ns)[:, :3, :3]
    cell_m = CELL_TO_RANGE * float(np.median(lengths(own)))

    def mount(axis: Array) -> Array:
        # Rotation about the axis is unobservable, so take the smallest rotation that aligns it.
        return kabsch(
            np.vstack([[0, 0, 1], np.eye(3)]),
            np.vstack([axis, np.eye(3)]),
            np.array([1e6, 1, 0.5, 0.25]),
        )

    def smear(axis: Array) -> int:
        points = np.einsum("nij,nj->ni", R_world_rotor, own @ mount(axis).T)
        return len(np.unique(cell_keys(points, cell_m)))

    random = np.random.default_rng(0)
    best = min(
        unit(np.vstack([np.eye(3), -np.eye(3), random.normal(size=(TRIED_AXES, 3))])), key=smear
    )
    for spread in 0.08 * 0.5 ** np.arange(NARROWINGS):
        best = min(unit(np.vstack([best, best + random.normal(0, spread, (20, 3))])), key=smear)
    return pose(mount(best))
