"""A vehicle's path as an INS gives it: a TUM file, a CSV of fixes, KITTI's oxts, or a topic."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.geodesy import attitude_from_heading, attitude_from_yaw, local_poses
from calib_nodes.geometry.poses import pose, quaternion_matrix
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.kitti import stamped_files
from calib_nodes.recordings.topic_choice import choose_topic
from calib_nodes.recordings.tum import (
    table_stamps_ns,
    time_column,
    tracks_of,
    tum_tracks,
    unknown_rows,
)
from calib_nodes.sensors.stamps import StampSource
from calib_nodes.text.tables import Table, read_table

ODOMETRY = "nav_msgs/msg/Odometry"
BODY = "body"
COLUMNS = (
    "(^|_)lat",
    "(^|_)(lon|lng)",
    "(^|_)alt|height|^h$|elev",
    "roll",
    "pitch",
    "yaw|head(?!er)|azim",
)
# Columns that hold the accuracy or the rate of another column.
DERIVED = re.compile("sigma|std|(^|_)sd|sd$|dev|err|acc|cov|rate|vel")
RADIANS = {"rad": 1.0, "deg": np.pi / 180}
HEADER = "time,latitude,longitude,height,roll_deg,pitch_deg,heading_deg"


@dataclass(frozen=True)
class InsPath:
    tracks: list[Trajectory]
    frame: str = BODY
    # Where the tracks came from fixes: the latitude, longitude and height of their origin.
    origin: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()


def read_ins(recording_path: Path, bag: Bag | None, given: str | None) -> InsPath:
    """With nothing given, the recording's own oxts or its only Odometry topic."""
    path = Path(given) if given else recording_path / "oxts"
    if (path / "data").is_dir():
        return _oxts(path)
    if given and path.is_file():
        table = read_table(path)
        geodetic = any(re.search(COLUMNS[0], name) for name in table.names)
        geodetic |= table.values.shape[1] == 7 and "qw" not in table.names
        if geodetic:
            return _fixes(table, path)
        notes: list[str] = []
        return InsPath(tum_tracks(table, path, notes), notes=tuple(notes))
    if bag is None or (given and path.suffix):
        found = f"{given} does not exist" if given else f"{recording_path} holds no trajectory"
        raise InputError(f"{found}: give the INS's path with --trajectory FILE")
    return _topic(bag, choose_topic(bag, ODOMETRY, given, "--trajectory FILE or TOPIC"))


def _oxts(folder: Path) -> InsPath:
    stamps_ns, files = zip(*stamped_files(folder, (".txt",)), strict=True)
    rows = [read_table(file).values[0, :6] for file in files]
    if min(map(len, rows)) < 6:
        raise InputError(f"{folder} has records with under six numbers: unpack the drive again")
    return _geodetic(
        np.array(stamps_ns), np.array(rows), attitude_from_yaw(np.array(rows)[:, 3:]), folder
    )


def _fixes(table: Table, path: Path) -> InsPath:
    """The header names the convention: `heading` is aviation's, `yaw` is ROS's."""
    plain = {k: name for k, name in enumerate(table.names) if not DERIVED.search(name)}
    found = [[k for k, name in plain.items() if re.search(pattern, name)] for pattern in COLUMNS]
    time = time_column(table.names)
    if time is None or not all(found):
        matches = [time is not None, *found]
        lacking = [
            name for name, match in zip(HEADER.split(","), matches, strict=True) if not match
        ]
        lacks = f"has no column for {', '.join(lacking)}, and " if table.names else ""
        raise InputError(
            f"{path} {lacks}needs a header whose column names give the convention of its angles, "
            f"such as {HEADER}"
        )
    columns = [matches[0] for matches in found]
    known = np.asarray(np.isfinite(table.numbers([time, *columns])).all(axis=1))
    values = table.numbers(columns, known)
    place, height = table.scales(columns[:2], RADIANS), table.scales(columns[2:3])
    values[:, :2] *= 1.0 if place is None else place / RADIANS["deg"]
    values[:, 2:3] *= 1.0 if height is None else height
    values[:, 3:] *= _angle_scales(table, columns[3:], values[:, 3:])
    convention = attitude_from_yaw if "yaw" in plain[columns[-1]] else attitude_from_heading
    stamps_ns = table_stamps_ns(table, time, known, path)
    fixes = _geodetic(stamps_ns, values, convention(values[:, 3:]), path)
    return replace(fixes, notes=tuple(unknown_rows(table, known)))


def _angle_scales(table: Table, columns: list[int], angles: Array) -> Array | float:
    """Unless the header gives the unit, an angle too large for radians means degrees."""
    stated, name = table.scales(columns, RADIANS), table.names[columns[-1]]
    if stated is not None:
        return stated
    large = np.abs(angles).max(initial=0) > 2.01 * np.pi
    return RADIANS["deg" if "deg" in name or (large and "rad" not in name) else "rad"]


def _geodetic(stamps_ns: Array, values: Array, R_enu_body: Array, source: Path) -> InsPath:
    if not len(values) or not (np.abs(values[:, :3]) <= [90, 360, 1e5]).all():
        raise InputError(
            f"{source} has rows that are not a valid position: give latitude and longitude in "
            "degrees"
        )
    tracks = tracks_of(stamps_ns, local_poses(values[:, :3], R_enu_body), source)
    return InsPath(tracks, origin=tuple(values[0, :3].tolist()))


def _topic(bag: Bag, topic: str) -> InsPath:
    stamps, stamps_ns, rows, frame = StampSource(topic, []), [], [], ""
    for message in bag.messages([topic]):
        place, turn = message.content.pose.pose.position, message.content.pose.pose.orientation
        row = [place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w]
        if np.isfinite(row).all() and any(row[3:]):
            stamps_ns.append(stamps.stamp_ns(message.content, message.arrival_ns))
            rows.append(row)
            frame = message.content.child_frame_id.lstrip("/")
    if not rows:
        raise InputError(f"{topic} holds no valid pose: record it once the INS has a fix")
    values = np.array(rows)
    T_world_body = pose(quaternion_matrix(values[:, 3:]), values[:, :3])
    return InsPath(tracks_of(np.array(stamps_ns), T_world_body, topic), frame or BODY)
