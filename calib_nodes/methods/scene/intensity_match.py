"""A first transform with no guess: features matched between dense intensity and a photo."""

from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import kabsch, pose, rotation_matrix, transform, unit
from calib_nodes.sensors.frames import Scan, View

MAX_POINTS = 1_500_000
FOCAL_RANGE_PX = (150.0, 500.0)
# Pictures of 90° toward a cube's faces and corners leave nothing far from some picture's centre.
DIRECTIONS = unit(np.array([*np.eye(3), *-np.eye(3), *product((1.0, -1.0), repeat=3)]))
MIN_FILLED_SHARE = 0.05
# Lowe's ratio test, at the value of his 2004 paper.
MAX_DISTANCE_RATIO = 0.8
AGREE_PX = 3.0
# Three times the four that give a pose.
MIN_MATCHES = 12


@dataclass(frozen=True, eq=False)
class _Features:
    descriptors: Array
    # The cloud's as points, and the photograph's as rays.
    places: Array


def point_spacing_rad(points: Array) -> float:
    """The angle between neighbours, were the points spread evenly over what they cover."""
    stride, cell_rad = len(points) // 200_000 + 1, np.radians(3.0)
    cells = np.floor(unit(points[::stride]) / cell_rad).astype(np.int64) @ [1, 1 << 10, 1 << 20]
    # A cube of directions holds about two thirds of a cell's area.
    return float(cell_rad * np.sqrt(len(np.unique(cells)) / 1.5 / len(points)))


def match_intensity(view: View) -> Array | None:
    """T_camera_lidar, or None if too few features agree on one."""
    scan = view.scan
    if len(scan.points) > MAX_POINTS:
        scan = scan.select(np.random.default_rng(0).integers(len(scan.points), size=MAX_POINTS))
    focal_px = float(np.clip(1 / point_spacing_rad(scan.points), *FOCAL_RANGE_PX))
    photo = _photo_features(view, focal_px)
    looks = [pose(kabsch(np.array([[0.0, 0, 1]]), direction[None])) for direction in DIRECTIONS]
    rough = _solve(photo, [_cloud_features(scan, T, focal_px) for T in looks], focal_px)
    if rough is None:
        return None
    # From the camera's own place the two pictures look alike, and many more features match.
    again = _solve(photo, [_cloud_features(scan, rough, focal_px)], focal_px)
    return rough if again is None else again


def _pinhole(focal_px: float, half_px: Array) -> Intrinsics:
    width, height = (2 * half_px + 1).astype(int).tolist()
    return Intrinsics(
        width, height, np.array([[focal_px, 0, width // 2], [0, focal_px, height // 2], [0, 0, 1]])
    )


def _photo_features(view: View, focal_px: float) -> _Features:
    lens = view.image.intrinsics
    half_rad = np.minimum(np.array([lens.width, lens.height]) / 2 / lens.focal_px, np.radians(55))
    flat = _pinhole(focal_px, np.ceil(focal_px * np.tan(half_rad)))
    grid = np.stack(np.meshgrid(np.arange(flat.width), np.arange(flat.height)), axis=-1)
    pixels, valid = lens.project_visible(flat.unproject(grid))
    gray = cv2.GaussianBlur(view.image.pixels.gray(), (0, 0), 0.4 * lens.focal_px / focal_px)
    places, descriptors = _sift(
        cv2.remap(gray, pixels.astype(np.float32), None, cv2.INTER_LINEAR), valid
    )
    return _Features(descriptors, flat.unproject(places))


def _cloud_features(scan: Scan, T_eye_lidar: Array, focal_px: float) -> _Features | None:
    flat = _pinhole(focal_px, np.full(2, round(focal_px)))
    points = transform(T_eye_lidar.astype(np.float32), scan.points.astype(np.float32, copy=False))
    seen = np.flatnonzero(np.maximum(np.abs(points[:, 0]), np.abs(points[:, 1])) < points[:, 2])
    if scan.intensity is None or len(seen) < MIN_FILLED_SHARE * flat.width**2:
        return None
    points = points[seen]
    u, v = (
        np.rint(points[:, :2] / points[:, 2:] * (flat.width // 2) + flat.width // 2).astype(int).T
    )
    cells, shape = v * flat.width + u, (flat.height, flat.width)
    nearest = np.full(flat.width * flat.height, np.inf, np.float32)
    far_first = np.argsort(-points[:, 2])
    nearest[cells[far_first]] = points[far_first, 2]
    front = points[:, 2] < 1.1 * nearest[cells]

    def filled(values: Array) -> Array:
        """Summed in each pixel; spread a little, and much more where no point fell."""
        sums = np.bincount(cells[front], values[front], nearest.size).reshape(shape).astype("f4")
        return cv2.GaussianBlur(sums, (0, 0), 0.5) + 0.02 * cv2.GaussianBlur(sums, (0, 0), 2.0)

    counts = filled(np.ones(len(cells)))
    valid, counts = counts > 1e-3, np.maximum(counts, 1e-9)
    picture = filled(scan.intensity[seen]) / counts
    low, high = np.quantile(picture[valid], [0.005, 0.995])
    places, descriptors = _sift(
        (255 * (picture - low) / (high - low + 1e-9)).clip(0, 255).astype(np.uint8), valid
    )
    u, v = np.rint(places).astype(int).T
    rays = flat.unproject(places)
    found = rays * ((filled(points[:, 2]) / counts)[v, u] / rays[:, 2])[:, None]
    return _Features(descriptors, (found - T_eye_lidar[:3, 3]) @ T_eye_lidar[:3, :3])


def _sift(gray: Array, valid: Array) -> tuple[Array, Array]:
    even = cv2.createCLAHE(2.0, (4, 4)).apply(gray)
    mask = cv2.erode(valid.astype(np.uint8), np.ones((5, 5), np.uint8))
    keys, descriptors = cv2.SIFT.create(3000, 3, 0.02).detectAndCompute(even, mask)
    places = np.array([key.pt for key in keys]).reshape(-1, 2)
    return places, np.zeros((0, 128), np.float32) if descriptors is None else descriptors


def _solve(photo: _Features, pictures: list[_Features | None], focal_px: float) -> Array | None:
    pairs = [
        (photo.places[best.queryIdx], cloud.places[best.trainIdx])
        for cloud in pictures
        if cloud is not None and len(cloud.places) > 1 and len(photo.places)
        for best, second in cv2.BFMatcher().knnMatch(photo.descriptors, cloud.descriptors, 2)
        if best.distance < MAX_DISTANCE_RATIO * second.distance
    ]
    if len(pairs) < MIN_MATCHES:
        return None
    rays, points = np.array(pairs).transpose(1, 0, 2).copy()
    flat = rays[:, :2] / rays[:, 2:]
    found, turn, shift, agreeing = cv2.solvePnPRansac(
        points,
        flat,
        np.eye(3),
        np.zeros(4),
        iterationsCount=20_000,
        reprojectionError=AGREE_PX / focal_px,
        confidence=0.9999,
        flags=cv2.SOLVEPNP_AP3P,
    )
    if not found or agreeing is None:
        return None
    kept = agreeing.ravel()
    if len(np.unique(rays[kept].round(2), axis=0)) < MIN_MATCHES:
        return None
    turn, shift = cv2.solvePnPRefineLM(
        points[kept], flat[kept], np.eye(3), np.zeros(4), turn, shift
    )
    return pose(rotation_matrix(turn.ravel()), shift.ravel())
