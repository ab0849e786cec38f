"""A `.bin` cloud: floats with no header. Only their values tell how many make a point."""

from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.cloud_fields import MAX_COORDINATE_M, MAX_RING
from calib_nodes.sensors.limits import MAX_BYTES, check_point_count
from calib_nodes.text.files import map_bytes

WIDTHS = (3, 4, 5, 6, 7, 8)
# 840 is a multiple of every width. With fewer floats, the file's name and length decide the width.
BLOCK, MAX_BLOCKS = 840, 100
# The share of the variance that the right width explains is far above this.
MIN_CONTRAST = 0.02
RING_SCATTER_RAD = np.radians(0.5)


def read_bin(path: Path) -> dict[str, Array]:
    """KITTI stores x y z intensity. nuScenes, whose files end in .pcd.bin, adds the ring."""
    content = map_bytes(path, MAX_BYTES)
    values = np.frombuffer(content, "<f4", len(content) // 4)
    doubles = np.frombuffer(content, "<f8", len(content) // 8)
    # The low half of a double looks random when read as a float, which reveals a file of doubles.
    if len(values) >= BLOCK and _wild(values[::2]) > 0.3 > max(_wild(doubles), _wild(values[1::2])):
        values = doubles
    is_nuscenes = path.name.endswith(".pcd.bin")
    width = _width(values) or (5 if is_nuscenes or len(values) % 4 > len(values) % 5 else 4)
    check_point_count(len(values) // width, path)
    if len(content) % (width * values.itemsize):
        raise InputError(
            f"{path} is cut short, or is not {width} floats a point: copy it again, or save as PCD"
        )
    columns = values.reshape(-1, width).T
    if _wild(columns[:3].T[: BLOCK * MAX_BLOCKS].ravel()) > 0.3:
        raise InputError(f"{path} does not hold floats x y z, as KITTI's files do: save it as PCD")
    fields = dict(zip(("x", "y", "z", "intensity"), columns, strict=False))
    if width == 5 and (is_nuscenes or _is_ring(columns)):
        fields["ring"] = columns[4]
    return fields


def _wild(values: Array) -> float:
    """The fraction of values too large or small for a lidar. Zero and NaN mark lost returns."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[: BLOCK * MAX_BLOCKS])
        wild = np.isfinite(sizes) & (sizes > MAX_COORDINATE_M) | (sizes > 0) & (sizes < 1e-18)
    return float(wild.mean()) if len(wild) else 0.0


def _width(values: Array) -> int | None:
    """The number of floats per point, or None if the values do not show it.

    Under a wrong width each column is a mix of all fields, so the columns look alike.
    """
    blocks = values[: len(values) // BLOCK * BLOCK].reshape(-1, BLOCK)
    if not len(blocks):
        return None
    with np.errstate(invalid="ignore"):
        sample = np.nan_to_num(blocks[:: len(blocks) // MAX_BLOCKS + 1].ravel())
    ranks = [np.searchsorted(np.sort(each), each) for each in (sample, np.abs(sample))]
    contrasts = [
        sum(r.reshape(-1, width).mean(axis=0).var() / max(r.var(), 1) for r in ranks)
        for width in WIDTHS
    ]
    if max(contrasts) < MIN_CONTRAST:
        return None
    # A multiple of the right width scores just as well, so take the smallest.
    return next(w for w, c in zip(WIDTHS, contrasts, strict=True) if c > 0.9 * max(contrasts))


def _is_ring(columns: Array) -> bool:
    """Whether the fifth column is a ring, not a time or label. A ring has a single elevation."""
    with np.errstate(invalid="ignore", over="ignore"):
        x, y, z, _, rings = columns[:, :: columns.shape[1] // 20_000 + 1].astype(float)
        if not ((rings >= 0) & (rings < MAX_RING) & (rings % 1 == 0)).all():
            return False
        elevations = np.arctan2(z, np.hypot(x, y))
    kept = np.isfinite(elevations) & (np.hypot(x, y) > 1)
    groups = [elevations[kept & (rings == ring)] for ring in np.unique(rings[kept])]
    scatters = [np.median(np.abs(group - np.median(group))) for group in groups]
    return len(groups) > 3 and bool(np.median(scatters) < RING_SCATTER_RAD)
