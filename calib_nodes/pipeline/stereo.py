"""Camera-to-camera transforms, through the lidar and from CameraInfo's stereo calibration."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import error_deg_m, invert, rotation_vector
from calib_nodes.methods.evidence import Table
from calib_nodes.solver.calibration import Transform

NOTE = "Points are mapped from the second camera into the first."


def stereo_transforms(lenses: Mapping[str, Intrinsics]) -> dict[tuple[str, str], Array]:
    """T_a_b for each ordered pair (a, b) that CameraInfo calibrates as a stereo pair."""
    placed = {
        n: lens.T_camera_rectified
        for n, lens in lenses.items()
        if lens.T_camera_rectified is not None
    }
    pairs = {}
    for second in (name for name, T in placed.items() if T[:3, 3].any()):
        size = (lenses[second].width, lenses[second].height)
        firsts = [
            n
            for n, T in placed.items()
            if not T[:3, 3].any() and (lenses[n].width, lenses[n].height) == size
        ]
        # CameraInfo does not name the pair's first camera, so accept only a sole candidate.
        if len(firsts) == 1:
            pairs[second, firsts[0]] = placed[second] @ invert(placed[firsts[0]])
            pairs[firsts[0], second] = invert(pairs[second, firsts[0]])
    return pairs


def camera_to_camera(rows: Sequence[Transform], used_stereo: bool) -> tuple[Table, ...]:
    stated = stereo_transforms({row.target: row.intrinsics for row in rows if row.intrinsics})
    lines = []
    for a, b in combinations(rows, 2):
        T, names = a.T_target_source @ invert(b.T_target_source), f"{a.target} from {b.target}"
        caveat = ", with undetermined axes" * bool(a.undetermined or b.undetermined)
        lines.append((names, f"through the lidar{caveat}", *_in_numbers(T), ""))
        if (T_stated := stated.get((a.target, b.target))) is not None:
            degrees, metres = error_deg_m(T, T_stated)
            lines.append(
                (
                    names,
                    "CameraInfo",
                    *_in_numbers(T_stated),
                    f"{degrees:.3f}°, {1000 * metres:.1f} mm",
                )
            )
    header = ("cameras", "from", "x y z (mm)", "baseline (mm)", "rotation vector (°)", "difference")
    note = NOTE + " The stereo calibration was used, so this is no check of it." * used_stereo
    return (Table("Camera to camera", header, tuple(lines), note),) if lines else ()


def _in_numbers(T: Array) -> tuple[str, str, str]:
    return (
        " ".join(f"{1000 * value:.1f}" for value in T[:3, 3]),
        f"{1000 * np.linalg.norm(T[:3, 3]):.1f}",
        " ".join(f"{value:.3f}" for value in np.degrees(rotation_vector(T[:3, :3]))),
    )
