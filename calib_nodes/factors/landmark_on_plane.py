"""A landmark's distance from the lidar plane that it lies on: `r = n · (X - c) - standoff`.

Each such pair of a landmark and a plane is a contact. A corner has one, and a crease point two.
"""

from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Blocks, Linearization
from calib_nodes.estimation.variables import Key
from calib_nodes.geometry.poses import dots, tangents
from calib_nodes.model.camera_path import CameraPath
from calib_nodes.model.landmarks import FARTHEST_M, LANDMARKS, Landmarks, Rows
from calib_nodes.model.planes import PLANES, Planes

# The mean distance from the plane for each kind of contact, in units of its prior σ.
STANDOFF = Key("standoff")
# That prior σ. The rows are the contact's plane: floor, wall, ceiling. The columns are a crease
# with a floor, a wall or a ceiling, and then a corner. Paint is flush with a floor, but furniture
# has a gap under it. Skirting boards, cornices, lamps and posters stand off their surfaces.
STANDOFFS_M = np.array([[4, 4, 4, 0.5], [10, 2, 10, 3], [3, 10, 3, 10]]) / 1000


@dataclass(frozen=True, eq=False)
class Contacts(Rows):
    landmarks: Array
    planes: Array
    # Each contact's index into the flattened `STANDOFFS_M`.
    kinds: Array

    @classmethod
    def on(cls, landmarks: Array, planes: Array, uprightness: Array) -> "Contacts":
        """`planes` is (n, 1) for corners or (n, 2) for creases. `uprightness` is `normal · up` for
        every plane of the map."""
        sorts = np.digitize(-uprightness, [-0.7, 0.7])[planes]
        others = sorts[:, ::-1] if planes.shape[1] == 2 else 3
        kinds = (4 * sorts + others).ravel()
        return cls(landmarks.repeat(planes.shape[1]), planes.ravel(), kinds)

    @property
    def partners(self) -> Array:
        """The index of the same landmark's other contact, or a contact's own if it has no other."""
        same = self.landmarks[1:] == self.landmarks[:-1]
        return np.arange(len(self)) + np.append(same, 0) - np.append(0, same)

    def distances(self, landmarks: Landmarks, planes: Planes) -> tuple[Array, Array]:
        """The landmarks' distances from their planes in metres, and their Jacobians (n, 3)."""
        own, normals = landmarks.select(self.landmarks), planes.normals[self.planes]
        across = np.einsum("nki,ni->nk", tangents(own.directions), normals)
        # Multiplied by the landmark's inverse distance, the residual is linear in that variable.
        by_inverse = planes.distances_m(own.anchors, self.planes)
        scaled = dots(own.directions, normals) + own.inverse_distances * by_inverse
        distances_m = 1 / np.maximum(own.inverse_distances, 1 / FARTHEST_M)
        return scaled * distances_m, np.column_stack([across, by_inverse]) * distances_m[:, None]

    def standoffs_m(self, reliefs_m: Array | float) -> Array:
        """The prior σ of each contact's standoff. It is larger for a kind that scatters widely."""
        return np.hypot(STANDOFFS_M.ravel()[self.kinds], reliefs_m / 2)


NO_CONTACTS = Contacts(*np.zeros((3, 0), int))


def on_plane_rows(
    path: CameraPath,
    contacts: Contacts,
    landmarks: Landmarks,
    planes: Planes,
    standoffs_m: Array,
    sigmas_m: Array,
) -> Linearization:
    distances_m, by_landmark = contacts.distances(landmarks, planes)
    distances_m -= standoffs_m * path.value(STANDOFF)[contacts.kinds]
    jacobians = {
        LANDMARKS.of(path.camera): Blocks(contacts.landmarks, by_landmark, len(landmarks)),
        STANDOFF.of(path.camera): Blocks(contacts.kinds, -standoffs_m[:, None], STANDOFFS_M.size),
    }
    jacobians = {key: J * (1 / sigmas_m[:, None]) for key, J in jacobians.items()}
    points = landmarks.points[contacts.landmarks]
    jacobians[PLANES] = planes.jacobian(points, contacts.planes, 1 / sigmas_m)
    return Linearization(distances_m / sigmas_m, jacobians)
