"""2D lidars: beside a 3D one, as a robot's only lidar, and against a board."""

import bz2
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import Writer

from benchmarks import datasets
from benchmarks.measuring import (
    OPEN,
    Cells,
    Figure,
    apart_cells,
    claim_cells,
    claimed_errors_in_sigmas,
    quantity,
    read_reference,
    read_truth,
    run_calib,
    worst_cell,
)
from benchmarks.rewriting import new
from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import difference, lengths
from calib_nodes.simulation.bag import BAG_VERSION, TYPES

COURIERS = (("hospital", 2711), ("bookstore", 2712), ("warehouse", 2713))
TURTLES = (("warehouse", 2721), ("hospital", 2722), ("bookstore", 2723))
BOARDS = (("charuco", 2731), ("checkerboard", 2732), ("aprilgrid", 2733), ("tags", 2734))
# The Freiburg log's SICK LMS: its beams' step and its reach.
STEP_RAD, FARTHEST_M = np.pi / 360, 80.0


def beside_a_3d_lidar() -> Iterator[Figure]:
    for world, seed in COURIERS:
        yield from _in_the_base((world, "courier", seed), ["laser"], "--imu", "--scan")


def as_the_only_lidar() -> Iterator[Figure]:
    for world, seed in TURTLES:
        yield from _in_the_base((world, "turtle", seed), ["laser", "camera"])


def simulated_boards() -> Iterator[Figure]:
    for target, seed in BOARDS:
        folder = datasets.boards(target, "scanner", seed)
        run = run_calib("run", folder / "bag", "--target-file", folder / "target.yaml")
        T_true = read_truth(folder)["T_camera_lidar"]["camera"]
        yield Figure(f"`{target}`, {seed}", claim_cells(run.refined, T_true))


def real_board() -> Iterator[Figure]:
    folder, squares = datasets.real("scanner_board"), ("--squares", "11x8", "--square-size", 0.04)
    whole = run_calib("run", folder, *squares)
    for what, run in (("`scanner_board`", whole), ("· refined", whole.refined)):
        yield Figure(what, claim_cells(run, read_reference(folder)))
    names, halves = sorted(int(path.stem) for path in (folder / "scan").iterdir()), []
    for half in np.array_split(names, 2):
        with tempfile.TemporaryDirectory() as scratch:
            (Path(scratch) / "camera.yaml").symlink_to((folder / "camera.yaml").resolve())
            for path in (path for path in folder.glob("*/*") if int(path.stem) in half):
                (Path(scratch) / path.parent.name).mkdir(exist_ok=True)
                (Path(scratch) / path.relative_to(folder)).symlink_to(path.resolve())
            halves.append(run_calib("run", scratch, *squares).refined.row())
    yield Figure("`scanner_board`, its halves", apart_cells(*halves))


def upright_boards() -> Figure:
    run = run_calib(
        "run", datasets.real("scanner_upright"), "--squares", "11x8", "--square-size", 0.019
    )
    undetermined = " ".join(run.row()["undetermined"])
    return Figure("`scanner_upright`", {"verdict": run.verdict, OPEN: undetermined})


def real_drive() -> Iterator[Figure]:
    with bz2.open(datasets.real("scanner_drive") / "fr079.clf.bz2", "rt") as file:
        records = [line.split() for line in file if line.startswith(("FLASER", "ODOM"))]
    middle = len(records) // 2
    for name, half in (("first", records[:middle]), ("second", records[middle:])):
        with tempfile.TemporaryDirectory() as scratch:
            run = run_calib("rig", _carmen_bag(half, Path(scratch) / "bag"))
        T = run.T()
        yield Figure(
            f"`scanner_drive`, {name} half",
            {
                "x": f"{1000 * T[0, 3]:.1f} mm",
                "σ of x": quantity(1000 * (run.row()["sigma_m"][0] or np.nan), "{:.1f} mm"),
                "y": f"{1000 * T[1, 3]:.1f} mm",
                "yaw": f"{np.degrees(np.arctan2(T[1, 0], T[0, 0])):.2f}°",
            },
        )


def _in_the_base(
    drive: tuple[str, str, int], sensors: Sequence[str], *options: str
) -> Iterator[Figure]:
    folder = datasets.world(*drive)
    run, truth = run_calib("rig", folder / "bag", *options), read_truth(folder)
    rows = {row["source"].split("_")[0]: row for row in run.refined_result.get("transforms", ())}
    for sensor in sensors:
        true, row = (truth["scanners"] | truth["cameras"])[sensor], rows.get(sensor)
        cells = _level_cells(row, true) if row else {"angle": "no transform"}
        yield Figure("{}, `{}`, {}: {}".format(*drive, sensor), cells)


def _level_cells(row: dict[str, Any], true: dict[str, Any]) -> Cells:
    """The angle is of the claimed axes alone, and the offset is that in x and y."""
    T_true = np.array(true["T_base_sensor"])
    error = difference(np.array(row["T_target_source"]), T_true)
    degrees = np.degrees(lengths(error[:3] * [sigma is not None for sigma in row["sigma_deg"]]))
    clock_s = (row["time_offset_s"] or np.nan) + true["lag_s"]
    return {
        "angle": f"{degrees:.3f}°",
        "offset": f"{1000 * lengths(error[3:5]):.1f} mm",
        "clock": quantity(1000 * abs(clock_s), "{:.1f} ms"),
        "worst axis": worst_cell(claimed_errors_in_sigmas(row, T_true)),
        OPEN: " ".join(row["undetermined"]),
    }


def _carmen_bag(records: Sequence[Sequence[str]], folder: Path) -> Path:
    """A record's third word from the end is its sensor's stamp. The log has no beam times."""
    with Writer(folder, version=BAG_VERSION) as writer:
        topics = {
            "FLASER": ("/scan", "sensor_msgs/msg/LaserScan"),
            "ODOM": ("/odom", "nav_msgs/msg/Odometry"),
        }
        outlets = {
            kind: writer.add_connection(*each, typestore=TYPES) for kind, each in topics.items()
        }
        for record in sorted(records, key=lambda record: float(record[-3])):
            stamp_ns, kind = round(1e9 * float(record[-3])), record[0]
            stamp = new("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
            if kind == "ODOM":
                message = _odometry(
                    new("std_msgs/Header", stamp, "odom"), np.array(record[1:4], float)
                )
            else:
                ranges_m = np.array(record[2 : 2 + int(record[1])], np.float32)
                angles = -np.pi / 2, -np.pi / 2 + STEP_RAD * (len(ranges_m) - 1), STEP_RAD
                fields = *angles, 0.0, 0.0, 0.0, FARTHEST_M, ranges_m, ranges_m[:0]
                message = new(
                    "sensor_msgs/LaserScan", new("std_msgs/Header", stamp, "laser"), *fields
                )
            writer.write(outlets[kind], stamp_ns, TYPES.serialize_cdr(message, topics[kind][1]))
    return folder


def _odometry(header: Any, x_y_heading: Array) -> Any:
    x, y, heading = x_y_heading
    turn = new("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(heading / 2), np.cos(heading / 2))
    place = new("geometry_msgs/Pose", new("geometry_msgs/Point", x, y, 0.0), turn)
    still = new("geometry_msgs/Twist", *[new("geometry_msgs/Vector3", 0.0, 0.0, 0.0)] * 2)
    return new(
        "nav_msgs/Odometry",
        header,
        "base_link",
        new("geometry_msgs/PoseWithCovariance", place, np.zeros(36)),
        new("geometry_msgs/TwistWithCovariance", still, np.zeros(36)),
    )


SIMULATED = ()
ONCE = (
    beside_a_3d_lidar,
    as_the_only_lidar,
    simulated_boards,
    real_board,
    upright_boards,
    real_drive,
)
