"""Faults that robots really have, put into a simulated drive's frames."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import invert, pose, rotation_matrix, rotation_vector, transform
from calib_nodes.sensors.frames import DecodedPixels, Image, Scan
from calib_nodes.sensors.spinning import SpinRecovery
from calib_nodes.simulation.recording import SimulatedRecording
from calib_nodes.simulation.sensing import sweep

STABILISER_STEP_S, STABILISER_LAG_S = 0.01, 0.5


@dataclass(frozen=True, eq=False)
class Drawn:
    """A simulated drive with its frames at hand, and the answer that holds at its end."""

    simulation: SimulatedRecording
    held: Sequence[Scan | Image]
    T_camera_lidar: Array
    time_offset_s: float

    is_drive: bool = True
    lidars: Sequence[str] = ("lidar",)
    cameras: Sequence[str] = ("camera",)
    tf_tree: Sequence[FixedJoint] = ()
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, simulation: SimulatedRecording, held: Sequence[Scan | Image] = ()) -> "Drawn":
        held = held or [
            _with_gray(frame, frame.pixels.gray()) if isinstance(frame, Image) else frame
            for frame in simulation.frames()
        ]
        return cls(simulation, held, simulation.rig.T_camera_lidar(), simulation.rig.time_offset_s)

    @property
    def frame_count(self) -> int:
        return len(self.held)

    def frames(self) -> Iterator[Scan | Image]:
        return iter(self.held)

    def seconds(self, frame: Scan | Image) -> float:
        return (frame.stamp_ns - self.simulation.epoch_ns) / 1e9

    def with_images(self, edit: Callable[[Image], Image], after_s: float = -1.0) -> "Drawn":
        held = [
            edit(f) if isinstance(f, Image) and self.seconds(f) > after_s else f for f in self.held
        ]
        return replace(self, held=held)

    def with_scans(self, edit: Callable[[Scan], Scan], after_s: float = -1.0) -> "Drawn":
        held = [
            edit(f) if isinstance(f, Scan) and self.seconds(f) > after_s else f for f in self.held
        ]
        return replace(self, held=held)


def turned_by(lens: Intrinsics, R: Array) -> Callable[[Image], Image]:
    """What a camera would have seen, had it been turned on its mount."""
    lookup = lens.project(_rays(lens) @ R).astype(np.float32)

    def turned(image: Image) -> Image:
        gray = image.pixels.gray()
        return _with_gray(
            image, cv2.remap(gray, lookup, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        )

    return turned


def camera_knocked(drive: Drawn, at_s: float, turn_deg: Sequence[float]) -> Drawn:
    R = rotation_matrix(np.radians(turn_deg))
    knocked = drive.with_images(turned_by(drive.simulation.rig.intrinsics, R), at_s)
    return replace(knocked, T_camera_lidar=pose(R) @ drive.T_camera_lidar)


def lidar_knocked(drive: Drawn, at_s: float, turn_deg: Sequence[float]) -> Drawn:
    T = pose(rotation_matrix(np.radians(turn_deg)))
    moved = drive.with_scans(lambda scan: replace(scan, points=transform(T, scan.points)), at_s)
    return replace(moved, T_camera_lidar=drive.T_camera_lidar @ invert(T))


def refocused(drive: Drawn, at_s: float, share: float) -> Drawn:
    return drive.with_images(lambda image: _zoomed(image, 1 + share), at_s)


def focus_hunting(drive: Drawn, share: float, period_s: float) -> Drawn:
    def zoomed(image: Image) -> Image:
        return _zoomed(image, 1 + share * np.sin(2 * np.pi * drive.seconds(image) / period_s))

    return drive.with_images(zoomed)


def stabilised(drive: Drawn, reach_deg: float) -> Drawn:
    """The picture lags each turn in pitch and yaw, and catches up."""
    times_s = np.arange(0, drive.simulation.drive.seconds, STABILISER_STEP_S)
    R, lags = drive.simulation.T_world_camera(times_s)[:, :3, :3], [np.zeros(3)]
    kept, reach = 1 - STABILISER_STEP_S / STABILISER_LAG_S, np.radians(reach_deg)
    for turn in rotation_vector(R[:-1].swapaxes(1, 2) @ R[1:]):
        lags.append((kept * lags[-1] + turn).clip(-reach, reach))

    def held_back(image: Image) -> Image:
        step = np.searchsorted(times_s[:-1], drive.seconds(image) + drive.time_offset_s)
        pitch, yaw, _ = image.intrinsics.focal_px * lags[step]
        return _zoomed(image, 1.0, (yaw, -pitch))

    return drive.with_images(held_back)


def clock_stepped(drive: Drawn, at_s: float, step_s: float) -> Drawn:
    late = drive.with_images(lambda image: _later(image, step_s), at_s)
    return replace(late, time_offset_s=drive.time_offset_s - step_s)


def clock_drifting(drive: Drawn, ppm: float) -> Drawn:
    """The offset stays that of the recording's middle."""
    middle_s = drive.simulation.drive.seconds / 2
    return drive.with_images(
        lambda each: _later(each, ppm / 1e6 * (drive.seconds(each) - middle_s))
    )


def body_in_view(drive: Drawn, share: float) -> Drawn:
    """Something patterned that rides with the camera fills this share of the image's rows."""
    lens = drive.simulation.rig.intrinsics
    rows, tiles = round(share * lens.height), np.random.default_rng(0).integers(256, size=(5, 30))
    body = cv2.resize(tiles.astype(np.uint8), (lens.width, rows), interpolation=cv2.INTER_NEAREST)
    return drive.with_images(
        lambda image: _with_gray(image, np.vstack([image.pixels.gray()[:-rows], body]))
    )


def deskewed(drive: Drawn) -> Drawn:
    """The driver has moved each point to the scan's stamp, and left its time in."""

    def moved(scan: Scan) -> Scan:
        times_s, column = np.unique(np.asarray(scan.time_s), return_inverse=True)
        T = drive.simulation.T_world_lidar(drive.seconds(scan) + np.append(0.0, times_s))
        T = (invert(T[0]) @ T[1:])[column]
        points = np.einsum("nij,nj->ni", T[:, :3, :3], scan.points) + T[:, :3, 3]
        return replace(scan, points=points)

    return drive.with_scans(moved)


def all_at_once(drive: Drawn) -> Drawn:
    """As Gazebo takes its scans: at the stamp, with rings but no point times."""
    simulation, recovery = drive.simulation, SpinRecovery(with_times=True, stamp_share=0.0)

    def taken(scan: Scan) -> Scan:
        at_s, room = drive.seconds(scan), simulation.scene
        T_world_body = simulation.drive.T_world_body(np.asarray(at_s))
        own = sweep(room, simulation.rig, T_world_body, at_s, scan.stamp_ns, simulation.seed)
        return recovery.complete(replace(own, time_s=None, arrival_ns=scan.arrival_ns))

    return drive.with_scans(taken)


def ranges_scaled(drive: Drawn, share: float) -> Drawn:
    return drive.with_scans(lambda scan: replace(scan, points=scan.points * (1 + share)))


@cache
def _rays(lens: Intrinsics) -> Array:
    return lens.unproject(np.indices((lens.width, lens.height)).T.astype(float))


def _with_gray(image: Image, gray: Array) -> Image:
    return replace(image, pixels=DecodedPixels(gray))


def _later(image: Image, seconds: float) -> Image:
    return replace(image, stamp_ns=image.stamp_ns + round(1e9 * seconds))


def _zoomed(image: Image, scale: float, shift_px: Sequence[float] = (0.0, 0.0)) -> Image:
    gray, centre = image.pixels.gray(), image.intrinsics.K[:2, 2]
    warp = np.column_stack([scale * np.eye(2), (1 - scale) * centre + shift_px])
    size = gray.shape[::-1]
    return _with_gray(image, cv2.warpAffine(gray, warp, size, borderMode=cv2.BORDER_REPLICATE))
