"""A whole corrected cloud, written as it streams in."""

from collections.abc import Iterable
from itertools import chain
from typing import BinaryIO

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.geodesy import map_projection

# Each scan's points and their intensities.
Scans = Iterable[tuple[Array, Array]]
LAS_STEP_M = 0.001


def write_pcd(scans: Scans, file: BinaryIO) -> None:
    def header(count: int) -> bytes:
        # Padded, so that it can be written again once the count is known.
        return (
            "VERSION 0.7\nFIELDS x y z intensity\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 1\n"
            f"WIDTH {count:<10}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\n"
            f"POINTS {count:<10}\nDATA binary\n"
        ).encode()

    file.write(header(0))
    count = 0
    for points, intensity in scans:
        file.write(np.column_stack([points, intensity]).astype("<f4").tobytes())
        count += len(points)
    file.seek(0)
    file.write(header(count))


def write_las(origin: tuple[float, ...] | None, scans: Scans, file: BinaryIO) -> None:
    """With an `origin`, the points are east, north and up from it, and are written in UTM."""
    import laspy  # Slow to import, and seldom needed.

    header = laspy.LasHeader(version="1.4", point_format=6)
    if origin is not None:
        to_map, system = map_projection(origin)
        header.add_crs(system)
        scans = ((to_map(points), intensity) for points, intensity in scans)
    rest = iter(scans)
    first = next(rest, (np.zeros((1, 3)), np.zeros(1)))
    header.scales, header.offsets = np.full(3, LAS_STEP_M), first[0][0].round()
    # Drivers give intensity from 0 to 1, or as whole numbers.
    gain = 255 if first[1].max() <= 1 else 1
    with laspy.open(file, "w", header=header, closefd=False) as writer:
        for points, intensity in chain([first], rest):
            record = laspy.ScaleAwarePointRecord.zeros(len(points), header=header)
            record.x, record.y, record.z = points.T
            record.intensity = (gain * intensity).clip(0, 65535).astype(np.uint16)
            record.return_number[:] = record.number_of_returns[:] = 1
            writer.write_points(record)
