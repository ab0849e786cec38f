"""Reads a cloud from any of the usual file formats."""

import struct
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.sensors.bare_floats import read_bin
from calib_nodes.sensors.cloud_tables import read_cloud_table
from calib_nodes.sensors.cloud_units import in_metres
from calib_nodes.sensors.field_checks import FieldChecks
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.laser_scans import flattened
from calib_nodes.sensors.limits import check_length, check_point_count
from calib_nodes.sensors.pcd import read_pcd
from calib_nodes.sensors.ply import read_ply
from calib_nodes.sensors.settings import AUTO

TABLE_SUFFIXES = (".xyz", ".pts", ".csv", ".tsv", ".asc", ".txt")
# What laspy and lazrs let through on a damaged file, besides laspy's own error.
LAS_DAMAGE = (ValueError, LookupError, ArithmeticError, RuntimeError, EOFError, struct.error)
# The signature, where the points start, and the number of variable-length records before them.
LAS_HEADER, LAS_RECORD_BYTES = struct.Struct("<4s92xII"), 54


def read_cloud(
    path: Path,
    stamp_ns: int = 0,
    frame: str = "lidar",
    unit: str = AUTO,
    notes: list[str] | None = None,
) -> Scan:
    suffix = path.suffix.lower()
    if suffix in TABLE_SUFFIXES:
        fields, unit = read_cloud_table(path, unit), "m"
    elif suffix in READERS:
        fields = READERS[suffix](path)
    else:
        raise InputError(
            f"{path} is not a known kind of cloud file: save it as one of "
            f"{' '.join(CLOUD_SUFFIXES)}"
        )
    checks = FieldChecks("the cloud files", [] if notes is None else notes)
    scan = flattened(checks.scan(fields, stamp_ns, frame, path))
    return in_metres(replace(scan, name=path.stem), unit)


def _read_las(path: Path) -> dict[str, Array]:
    import laspy  # Slow to import, and seldom needed.

    try:
        with path.open("rb") as file:
            mark, start, records = LAS_HEADER.unpack(file.read(LAS_HEADER.size))
        if mark == b"LASF":
            # laspy would go on reading as many records as the header claims.
            check_length(max(start, records * LAS_RECORD_BYTES), path.stat().st_size, path)
        with laspy.open(path, read_evlrs=False) as reader:
            header = reader.header
            check_point_count(header.point_count, path)
            if not header.are_points_compressed:
                held = path.stat().st_size - header.offset_to_point_data
                check_length(header.point_count * header.point_format.size, held, path)
            elif not laspy.LazBackend.detect_available():
                raise InputError(f"{path} is compressed LAZ: `pip install lazrs`, or save as LAS")
            points = reader.read_points(header.point_count)
            return {name: np.array(getattr(points, name)) for name in ("x", "y", "z", "intensity")}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (laspy.LaspyException, *LAS_DAMAGE) as error:
        raise InputError(f"{path} is not a readable LAS file: {error}") from None


READERS: dict[str, Callable[[Path], dict[str, Array]]] = {
    ".pcd": read_pcd,
    ".ply": read_ply,
    ".bin": read_bin,
    ".las": _read_las,
    ".laz": _read_las,
}
CLOUD_SUFFIXES = (*READERS, *TABLE_SUFFIXES)
