"""The adjustment's keyframes. Each keeps either its whole image, or a patch per tracked corner."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import ROUGH, Intrinsics
from calib_nodes.geometry.poses import lengths
from calib_nodes.odometry.patches import LATER_REACH_PX, Patches
from calib_nodes.odometry.tracker import Tracked
from calib_nodes.sensors.frames import Image
from calib_nodes.sensors.stamps import jitter_s

# A new keyframe is taken once the image has moved by `STEP_RAD`, or by `LEAST_STEP_RAD` if `STEP_S`
# has passed.
STEP_RAD, LEAST_STEP_RAD, STEP_S = np.radians(4.5), np.radians(0.3), 0.25
# A keyframe keeps its whole image this often, for matching edges.
WHOLE_EVERY_S = 0.45
# Another is kept whole this often and held out, to validate the result on unused edges.
HELD_OUT_EVERY_S = 1.5
JITTER_IMAGES = 90


@dataclass(frozen=True, eq=False)
class Keyframe:
    stamp_ns: int
    # The RMS deviation of the camera's recent stamps from a constant frame rate.
    jitter_s: float
    # The intrinsics of the downscaled image. All pixel coordinates here refer to that image.
    lens: Intrinsics
    ids: Array
    pixels: Array
    # Exactly one of these two is given.
    stored_patches: Patches | None
    gray: Array | None
    # The original image, for the report.
    image: Image | None
    is_held_out: bool = False
    # The relative σ of the focal length if the autofocus is known to hunt, and otherwise 0.
    hunting: float = 0.0

    def patches(self, corners: Array) -> Patches:
        """The patches around these corners, which are indices into `pixels`."""
        if self.gray is not None:
            return Patches.cut(self.gray, self.pixels[corners], LATER_REACH_PX)
        assert self.stored_patches is not None
        return self.stored_patches.select(corners)


class KeyframeChooser:
    def __init__(self) -> None:
        self._stamps_ns: deque[int] = deque(maxlen=JITTER_IMAGES)
        self._last: Keyframe | None = None
        self._whole_ns = self._held_out_ns = 0

    def add(self, seen: Tracked) -> Keyframe | None:
        stamp_ns = seen.image.stamp_ns
        self._stamps_ns.append(stamp_ns)
        if not self._is_due(seen):
            return None
        is_whole = abs(stamp_ns - self._whole_ns) > WHOLE_EVERY_S * 1e9
        self._whole_ns = stamp_ns if is_whole else self._whole_ns
        is_held_out = not is_whole and abs(stamp_ns - self._held_out_ns) > HELD_OUT_EVERY_S * 1e9
        self._held_out_ns = stamp_ns if is_held_out else self._held_out_ns
        gray = seen.gray if is_whole or is_held_out else None
        self._last = Keyframe(
            stamp_ns,
            jitter_s(np.array(self._stamps_ns)),
            seen.lens,
            seen.ids,
            seen.pixels,
            Patches.cut(seen.gray, seen.pixels, LATER_REACH_PX) if gray is None else None,
            gray,
            seen.image if is_whole else None,
            is_held_out,
        )
        return self._last

    def _is_due(self, seen: Tracked) -> bool:
        if (last := self._last) is None:
            return True
        is_old = abs(seen.image.stamp_ns - last.stamp_ns) > STEP_S * 1e9
        _, now, before = np.intersect1d(seen.ids, last.ids, True, return_indices=True)
        if not len(now):
            return is_old
        moved_px = np.quantile(lengths(seen.pixels[now] - last.pixels[before]), 0.8)
        return bool(moved_px > seen.lens.focal_px * (LEAST_STEP_RAD if is_old else STEP_RAD))


def shared_rays(before: Keyframe, after: Keyframe) -> tuple[Array, Array]:
    """The ids of the corners seen in both keyframes, and their rays (2, n, 3)."""
    ids, old, new = np.intersect1d(before.ids, after.ids, True, return_indices=True)
    return ids, before.lens.unproject(np.array([before.pixels[old], after.pixels[new]]), ROUGH)


def carried_along(keyframes: Sequence[Keyframe], turns_rad: Array) -> set[int]:
    """The ids of corners that stay still in the image while the body turns. They lie on the robot,
    or on someone who follows it."""
    found: set[int] = set()
    for number in np.flatnonzero(turns_rad > STEP_RAD / 2).tolist():
        ids, rays = shared_rays(*keyframes[number : number + 2])
        found.update(ids[lengths(rays[1] - rays[0]) < turns_rad[number] / 2].tolist())
    return found
