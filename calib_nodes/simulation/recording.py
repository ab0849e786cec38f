"""A simulated drive, which the rest of the program reads as it would a bag."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.sensors.frames import Image, Scan, View
from calib_nodes.simulation.drives import Drive, DriveKind, make_drive
from calib_nodes.simulation.imu import Imu, ImuSamples
from calib_nodes.simulation.lidar import SWEEP_S
from calib_nodes.simulation.rig import CAMERA_FRAMES, LIDAR_FRAME, Rig, make_rig
from calib_nodes.simulation.room import furnished_room
from calib_nodes.simulation.sensing import RenderedPixels, still_view, sweep
from calib_nodes.simulation.solids import Scene
from calib_nodes.simulation.unsteadiness import carried, shaken
from calib_nodes.simulation.wandering import random_drive

EPOCH_NS = 1_700_000_000 * 10**9
# The cameras are not triggered by the lidar.
FIRST_IMAGE_S = 0.037
# Vibration is far from linear over one readout, so the image is drawn from this many poses.
UNSTEADY_ROW_POSES = 13


@dataclass(frozen=True, eq=False)
class SimulatedRecording:
    """Times in seconds count from the drive's start, which is `epoch_ns` on the lidar's clock."""

    scene: Scene
    rig: Rig
    drive: Drive
    seed: int = 0
    camera_hz: float = 10.0
    epoch_ns: int = EPOCH_NS

    lidars: Sequence[str] = (LIDAR_FRAME,)
    is_drive: bool = True
    tf_tree: Sequence[FixedJoint] = ()
    notes: Sequence[str] = ()

    @property
    def cameras(self) -> Sequence[str]:
        return tuple(self.rig.T_body_cameras)

    @property
    def frame_count(self) -> int:
        return int(self.drive.seconds * (1 / SWEEP_S + self.camera_hz * len(self.cameras)))

    def frames(self) -> Iterator[Scan | Image]:
        streams: list[Iterator[Scan | Image]] = [self.scans(), self.images()]
        return iter(heapq.merge(*streams, key=lambda frame: frame.arrival_ns or 0))

    def scans(self) -> Iterator[Scan]:
        return map(self.scan, self._ticks(0.0, SWEEP_S))

    def images(self) -> Iterator[Image]:
        times_s = self._ticks(FIRST_IMAGE_S, 1 / self.camera_hz)
        return (self.image(time_s, camera) for time_s in times_s for camera in self.cameras)

    def scan(self, start_s: float) -> Scan:
        """Stamped at the start of its sweep, and skewed by the motion during it."""
        times_s = start_s + np.linspace(0, SWEEP_S, self.rig.lidar.columns, endpoint=False)
        poses = self.drive.T_world_body(times_s)
        scan = sweep(self.scene, self.rig, poses, start_s, self._ns(start_s), self.seed)
        return replace(scan, arrival_ns=self._ns(start_s + SWEEP_S))

    def image(self, time_s: float, camera: str = CAMERA_FRAMES[0]) -> Image:
        seed = (self.seed, 5, round(1000 * time_s), self.cameras.index(camera))
        flaws = self.rig.flaws
        shares = np.linspace(-0.5, 0.5, 2 if self.drive.offsets is None else UNSTEADY_ROW_POSES)
        rows_s = time_s + flaws.readout_s * (shares if flaws.readout_s else np.zeros(1))
        pixels = RenderedPixels(self.scene, self.rig, self.T_world_camera(rows_s, camera), seed)
        late_s = np.random.default_rng((*seed, 1)).normal(0, flaws.jitter_s)
        stamp_ns = self._ns(time_s - self.rig.time_offset_s + late_s)
        return Image(stamp_ns, camera, self.rig.stated_intrinsics, pixels, self._ns(time_s))

    def imu_samples(self, imu: Imu) -> ImuSamples:
        return imu.samples(self.drive, self.epoch_ns, self.seed)

    def views(self, camera: str = CAMERA_FRAMES[0], sweeps: int = 1) -> list[View]:
        """One view from each stop, without the drive."""
        poses = self.drive.T_world_body(np.mean(self.drive.stops_s, axis=1))
        return [
            still_view(self.scene, self.rig, T_world_body, number, self.seed, camera, sweeps)
            for number, T_world_body in enumerate(poses)
        ]

    def T_world_lidar(self, time_s: float | Array) -> Array:
        return self.drive.T_world_body(np.asarray(time_s)) @ self.rig.T_body_lidar

    def T_world_camera(self, time_s: float | Array, camera: str = CAMERA_FRAMES[0]) -> Array:
        return self.drive.T_world_body(np.asarray(time_s)) @ self.rig.T_body_cameras[camera]

    def _ticks(self, first_s: float, period_s: float) -> Iterator[float]:
        last_s = np.inf if self.drive.endless else self.drive.seconds - period_s / 2
        times_s = (first_s + count * period_s for count in itertools.count())
        return itertools.takewhile(lambda time_s: time_s < last_s, times_s)

    def _ns(self, time_s: float) -> int:
        return self.epoch_ns + round(time_s * 1e9)


def simulate(
    seed: int = 0,
    kind: DriveKind = "full",
    rig: Rig | None = None,
    scene: Scene | None = None,
    *,
    seconds: float = 20.0,
    handheld: bool = False,
    vibration_deg: float = 0.0,
) -> SimulatedRecording:
    """The ground truth is in the result's `rig`. `seconds` applies to the random kinds only."""
    rig, scene = rig or make_rig(seed), scene or furnished_room(seed)
    if kind in ("random", "random_stops"):
        drive = random_drive(scene, seed, seconds, kind == "random_stops", rig.camera_yaw_rad)
    else:
        drive = make_drive(kind, rig.camera_yaw_rad)
    if handheld:
        drive = carried(drive, seed)
    if vibration_deg:
        drive = shaken(drive, seed, vibration_deg)
    return SimulatedRecording(scene, rig, drive, seed)
