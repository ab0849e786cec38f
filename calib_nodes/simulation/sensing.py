"""One scan or one image of a scene, with its noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.sensors.frames import DecodedPixels, Image, Scan, View
from calib_nodes.simulation.camera import render
from calib_nodes.simulation.lidar import SWEEP_S, cast
from calib_nodes.simulation.rig import CAMERA_FRAMES, LIDAR_FRAME, Rig
from calib_nodes.simulation.solids import Scene

INTENSITY_NOISE = 2.0
NOISE_SHIFTS = 4096


@dataclass(frozen=True, eq=False)
class RenderedPixels:
    """Drawn when first asked for."""

    scene: Scene
    rig: Rig
    # One pose, or several from the top row to the bottom.
    T_world_camera: Array
    seed: Sequence[int]

    def gray(self, shrink: int = 1) -> Array:
        return self._gray.gray(shrink)

    def bgr(self) -> Array:
        return self._exposed(colour=True)

    @cached_property
    def _gray(self) -> DecodedPixels:
        return DecodedPixels(self._exposed(colour=False))

    def _exposed(self, colour: bool) -> Array:
        clean = _clean_image(self.scene, self.rig, self.T_world_camera.tobytes(), colour)
        shift = np.random.default_rng(self.seed).integers(NOISE_SHIFTS)
        noise = _noise(clean.size)[shift : shift + clean.size].reshape(clean.shape)
        return cv2.addWeighted(clean, 1.0, noise, self.rig.image_noise, 0.0, dtype=cv2.CV_8U)


def sweep(
    scene: Scene, rig: Rig, T_world_body: Array, start_s: float, stamp_ns: int, seed: int
) -> Scan:
    """`T_world_body` is one pose, or one for each of the lidar's columns."""
    lidar = rig.lidar
    beams, times_s, ring = lidar.beams(start_s)
    T_world_lidar = np.broadcast_to(T_world_body @ rig.T_body_lidar, (lidar.columns, 4, 4))
    aim_rad = np.random.default_rng([seed, 7]).normal(0, rig.flaws.ring_aim_rad, (2, lidar.rings))
    aimed = lidar.beams(start_s, aim_rad)[0] if aim_rad.any() else beams
    directions = (aimed @ np.swapaxes(T_world_lidar[:, :3, :3], 1, 2)).reshape(-1, 3)
    ranges, brightness, facing = cast(
        scene, T_world_lidar[:, :3, 3].repeat(lidar.rings, 0), directions
    )
    rng = np.random.default_rng([seed, 3, round(1000 * start_s)])
    ranges += rng.normal(0, lidar.range_noise_m, len(ranges))
    ranges += rig.flaws.range_errors_m(brightness, facing)
    if ring is not None:
        ranges += rig.ring_offsets_m(seed)[ring]
    intensity = np.abs(brightness / 2.55 + rng.normal(0, INTENSITY_NOISE, len(ranges)))
    points = beams.reshape(-1, 3) * ranges[:, None]
    return Scan(stamp_ns, LIDAR_FRAME, points, intensity, ring, times_s.repeat(lidar.rings))


def still_view(
    scene: Scene,
    rig: Rig,
    T_world_body: Array,
    number: int = 0,
    seed: int = 0,
    camera: str = CAMERA_FRAMES[0],
    sweeps: int = 1,
) -> View:
    """A spinning lidar's sweeps are averaged beam by beam, and a rosette's are concatenated."""
    name = f"view{number:02d}"
    scans = [
        sweep(scene, rig, T_world_body, (number * sweeps + k) * SWEEP_S, 0, seed)
        for k in range(sweeps)
    ]
    pool = np.concatenate if rig.lidar.rosette else lambda arrays: np.mean(arrays, axis=0)
    points = pool([scan.points for scan in scans])
    intensity = pool([np.asarray(scan.intensity) for scan in scans])
    count = None if rig.lidar.rosette or sweeps == 1 else np.full(len(points), sweeps)
    scan = Scan(0, LIDAR_FRAME, points, intensity, scans[0].ring, count=count, name=name)
    T_world_camera = T_world_body @ rig.T_body_cameras[camera]
    pixels = RenderedPixels(scene, rig, T_world_camera, (seed, 5, number, len(camera)))
    return View(name, scan, Image(0, camera, rig.stated_intrinsics, pixels, name=name))


@lru_cache(maxsize=4)
def _clean_image(scene: Scene, rig: Rig, T_world_camera: bytes, colour: bool) -> Array:
    """Cached, because at a stop the pose repeats and only the noise is new."""
    return render(scene, rig.intrinsics, np.frombuffer(T_world_camera).reshape(-1, 4, 4), colour)


@lru_cache(maxsize=4)
def _noise(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size + NOISE_SHIFTS, np.float32)
