"""The cloud's edges against their image lines, as a factor on the rig."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import Factor, Linearization
from calib_nodes.estimation.variables import Key, Noise, Values, padded
from calib_nodes.features.cloud_edges import BOX_NOISE, CloudEdge, Face
from calib_nodes.features.edge_points import GAUSS_SHARES, EdgePoints
from calib_nodes.features.image_edges import Edge
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import dots, transform
from calib_nodes.rig.camera_model import CameraModel
from calib_nodes.rig.keys import POSE

# The error of each face's fitted plane: three whitened parameters per face.
FACE_NOISE = Key("face noise")
NOISE_BY_KIND = {kind: Noise(f"{kind} edges", 6.0, 1.0) for kind in ("crease", "foot", "outline")}


@dataclass(frozen=True, eq=False)
class EdgeMatch:
    view: str
    cloud: CloudEdge
    image: Edge
    # The intrinsics with which the image edge's rays were computed.
    lens: Intrinsics
    # The start and end of the measured part, as fractions of the cloud edge's length.
    stretch: Array

    @cached_property
    def mixtures(self) -> Array:
        """(2, 2): the weights that interpolate the two compared points from the edge's ends."""
        shares = self.stretch[0] + (self.stretch[1] - self.stretch[0]) * GAUSS_SHARES
        return np.column_stack([1 - shares, shares])

    def mixed(self, of_ends: Array) -> Array:
        return np.tensordot(self.mixtures, of_ends, 1)


class EdgeFactor(Factor):
    """For edges of one kind, the distances of two points on each edge from its image line."""

    robust_block = 2

    def __init__(
        self,
        matches: Sequence[EdgeMatch],
        faces: Sequence[Face],
        camera: CameraModel,
        about: Values,
        edge_px: float,
        repeats: Array,
    ) -> None:
        """`repeats` counts the views of each edge from one place, which share its errors."""
        self.matches, self._camera = matches, camera
        self.noise = NOISE_BY_KIND[matches[0].cloud.kind]
        self._points, self._moves = _points_and_jacobians(matches, repeats)
        # An edge has one or two faces, so store its Jacobian for those only, not for hundreds.
        own_faces = [[faces.index(m.cloud.faces[k]) for k in (0, -1)] for m in matches]
        columns = 3 * np.repeat(own_faces, 2, axis=0)[..., None] + np.arange(3)
        self._face_columns, self._face_size = columns.reshape(-1, 6), 3 * len(faces)
        self._by_faces = self._moves.pop(FACE_NOISE)
        lens = matches[0].lens
        pixels = lens.project(transform(about[POSE], self._points))
        self._lines = EdgePoints.nearest([match.image for match in matches], lens, pixels)
        by_point = camera.observe(self._points, about)[2]
        across = np.einsum("ni,nij->nj", self._lines.normals, by_point).reshape(-1, 2, 3)
        covariances = []
        for k, match in enumerate(matches):
            own = np.einsum("ei,eik->ek", across[k], match.mixed(match.cloud.own_errors))
            line = self._lines.covariance[2 * k : 2 * k + 2, 2 * k : 2 * k + 2]
            covariances.append(repeats[k] * (own @ own.T + line + edge_px**2 * np.eye(2)))
        self._roots = np.linalg.cholesky(covariances)
        self._whiteners = np.linalg.inv(self._roots)

    def offsets_px(self, values: Values) -> Array:
        """(edges, 2): the residuals in pixels, without whitening."""
        return (self._roots @ self.linearize(values).residuals.reshape(-1, 2, 1))[..., 0]

    def linearize(self, values: Values) -> Linearization:
        steps = (J @ padded(values.get(key), J.shape[2]) for key, J in self._moves.items())
        noise = padded(values.get(FACE_NOISE), self._face_size)[self._face_columns]
        points = sum(steps, self._points + dots(self._by_faces, noise[:, None]))
        pixels, jacobians, by_point = self._camera.observe(points, values)
        normals = self._lines.normals[:, None]
        across = normals @ by_point
        rows = {key: normals @ J for key, J in jacobians.items()}
        rows |= {key: across @ J for key, J in self._moves.items()}
        by_faces = np.zeros((len(points), self._face_size))
        places = np.arange(len(points))[:, None], self._face_columns
        np.add.at(by_faces, places, self._whitened(across @ self._by_faces))
        return Linearization(
            self._whitened(dots(self._lines.normals, pixels - self._lines.pixels))[:, 0],
            {**{key: self._whitened(J) for key, J in rows.items()}, FACE_NOISE: by_faces},
        )

    def _whitened(self, rows: Array) -> Array:
        return (self._whiteners @ rows.reshape(len(self.matches), 2, -1)).reshape(len(rows), -1)


def _points_and_jacobians(
    matches: Sequence[EdgeMatch], repeats: Array
) -> tuple[Array, dict[Key, Array]]:
    """The compared points with all errors at zero, and their Jacobians (points, 3, size) by key."""
    points, parts = [], list[tuple[int, Key, int, Array]]()
    for k, match in enumerate(matches):
        edge, ends = match.cloud, match.cloud.ends
        for key, J in edge.jacobians.items():
            parts.append((k, key, 0, J * repeats[k] ** 0.5 if key.kind == BOX_NOISE else J))
        for number, (face, by_plane) in enumerate(zip(edge.faces, edge.by_planes, strict=True)):
            ends = ends + by_plane @ (face.fit.planes[0] - face.plane)
            parts += [(k, key, 0, by_plane @ J) for key, J in face.fit.by_lidar.items()]
            root = np.linalg.cholesky(repeats[k] * face.fit.covariance)
            parts.append((k, FACE_NOISE, 3 * number, by_plane @ root))
        points.append(match.mixed(ends))
    sizes = {FACE_NOISE: 6}
    for _, key, _, J in parts:
        sizes[key] = max(sizes.get(key, 0), J.shape[2])
    moves = {key: np.zeros((2 * len(matches), 3, size)) for key, size in sizes.items()}
    for k, key, first, J in parts:
        moves[key][2 * k : 2 * k + 2, :, first : first + J.shape[2]] += matches[k].mixed(J)
    return np.vstack(points), moves
