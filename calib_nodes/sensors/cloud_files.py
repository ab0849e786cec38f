"""Reads a cloud from any of the usual file formats."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.cloud_fields import scan_from_fields
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.limits import MAX_BYTES, check_length, check_point_count
from calib_nodes.sensors.pcd import read_pcd
from calib_nodes.sensors.ply import read_ply
from calib_nodes.text.files import read_bytes
from calib_nodes.text.tables import read_table

PLAIN_COLUMNS = ("x", "y", "z", "intensity")


def read_cloud(path: Path, stamp_ns: int = 0, frame: str = "lidar") -> Scan:
    scan = scan_from_fields(read_cloud_fields(path), stamp_ns, frame, path)
    return replace(scan, name=path.stem)


def read_cloud_fields(path: Path) -> dict[str, Array]:
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path} is no cloud file: save it as one of {' '.join(READERS)}")
    return reader(path)


def _read_bin(path: Path) -> dict[str, Array]:
    """KITTI's four floats a point, or the five of nuScenes, whose files end in .pcd.bin."""
    names = (*PLAIN_COLUMNS, "ring") if path.name.endswith(".pcd.bin") else PLAIN_COLUMNS
    content = read_bytes(path, MAX_BYTES)
    if len(content) % (4 * len(names)):
        raise InputError(
            f"{path} is cut short, or is not float32 {' '.join(names)} as in KITTI: save it as PCD"
        )
    check_point_count(len(content) // (4 * len(names)), path)
    return dict(zip(names, np.frombuffer(content, "<f4").reshape(-1, len(names)).T, strict=True))


def _read_columns(path: Path) -> dict[str, Array]:
    table = read_table(path)
    check_point_count(len(table.values), path)
    names = table.names
    if not {"x", "y", "z"} <= set(names):
        # Six columns are x y z with a colour or a normal.
        names = PLAIN_COLUMNS[:3] if table.values.shape[1] == 6 else PLAIN_COLUMNS
    return dict(zip(names, table.values.T, strict=False))


def _read_las(path: Path) -> dict[str, Array]:
    import laspy  # Slow to import, and seldom needed.

    try:
        with laspy.open(path, read_evlrs=False) as reader:
            header = reader.header
            check_point_count(header.point_count, path)
            if not header.are_points_compressed:
                held = path.stat().st_size - header.offset_to_point_data
                check_length(header.point_count * header.point_format.size, held, path)
            elif not laspy.LazBackend.detect_available():
                raise InputError(f"{path} is compressed LAZ: `pip install lazrs`, or save as LAS")
            points = reader.read_points(header.point_count)
            return {name: np.array(getattr(points, name)) for name in PLAIN_COLUMNS}
    except InputError:
        raise
    except Exception as error:  # laspy lets many kinds through on a damaged file.
        raise InputError(f"{path} is not a readable LAS file: {error}") from None


READERS: dict[str, Callable[[Path], dict[str, Array]]] = {
    ".pcd": read_pcd,
    ".ply": read_ply,
    ".bin": _read_bin,
    ".las": _read_las,
    ".laz": _read_las,
    ".xyz": _read_columns,
    ".pts": _read_columns,
    ".csv": _read_columns,
    ".txt": _read_columns,
}
