"""A vehicle's path as an INS gives it: a TUM file, a CSV of fixes, KITTI's oxts, or a topic."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from calib_nodes.arrays import Array
from calib_nodes.errors import InputError
from calib_nodes.geometry.geodesy import attitude_from_heading, attitude_from_yaw, local_poses
from calib_nodes.geometry.poses import pose
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.recordings.bag import Bag
from calib_nodes.recordings.kitti import stamped_files
from calib_nodes.recordings.topic_choice import choose_topic
from calib_nodes.recordings.tum import table_stamps_ns, tracks_of, tum_tracks
from calib_nodes.sensors.stamps import StampSource
from calib_nodes.text.tables import Table, read_table

ODOMETRY = "nav_msgs/msg/Odometry"
BODY = "body"
COLUMNS = (
    "time|stamp|^t$|sec",
    "^lat",
    "^lon|^lng",
    "^alt|height|^h$|elev",
    "roll",
    "pitch",
    "yaw|head|azim",
)
HEADER = "time,latitude,longitude,height,roll_deg,pitch_deg,heading_deg"


@dataclass(frozen=True)
class InsPath:
    tracks: list[Trajectory]
    frame: str = BODY
    # Where the tracks came from fixes: the latitude, longitude and height of their origin.
    origin: tuple[float, ...] | None = None


def read_ins(recording_path: Path, bag: Bag | None, given: str | None) -> InsPath:
    """With nothing given, the recording's own oxts or its only Odometry topic."""
    path = Path(given) if given else recording_path / "oxts"
    if (path / "data").is_dir():
        return _oxts(path)
    if given and path.is_file():
        table = read_table(path)
        geodetic = table.values.shape[1] == 7 or any(name.startswith("lat") for name in table.names)
        return _fixes(table, path) if geodetic else InsPath(tum_tracks(table, path))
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
    found = [
        [k for k, name in enumerate(table.names) if re.search(pattern, name)] for pattern in COLUMNS
    ]
    if not all(found):
        raise InputError(
            f"{path} needs a header that tells its angles' convention, such as {HEADER}"
        )
    columns = [matches[0] for matches in found]
    known = np.asarray(np.isfinite(table.values[:, columns]).all(axis=1))
    values, name = table.values[known][:, columns[1:]], table.names[columns[-1]]
    # Unless the name says, degrees show by a turn that radians could not hold.
    if "deg" in name or ("rad" not in name and np.abs(values[:, 3:]).max(initial=0) > 2.01 * np.pi):
        values[:, 3:] = np.radians(values[:, 3:])
    convention = attitude_from_yaw if "yaw" in name else attitude_from_heading
    return _geodetic(
        table_stamps_ns(table, columns[0], known, path), values, convention(values[:, 3:]), path
    )


def _geodetic(stamps_ns: Array, values: Array, R_enu_body: Array, source: Path) -> InsPath:
    if not len(values) or not (np.abs(values[:, :3]) <= [90, 360, 1e5]).all():
        raise InputError(f"{source} has rows that are no place: latitude and longitude are degrees")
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
    T_world_body = pose(Rotation.from_quat(values[:, 3:]).as_matrix(), values[:, :3])
    return InsPath(tracks_of(np.array(stamps_ns), T_world_body, topic), frame or BODY)
