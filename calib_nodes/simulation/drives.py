"""How the robot moves: over the flat floor, and in all six axes about that path."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.simulation.room import VIEWPOINT

DriveKind = Literal["full", "straight", "stops", "lap", "random", "random_stops"]
STEP_S = 0.002
CRUISE_M_S = 0.7
STOP_S = 1.5
SPIN_DEG_S = 35.0
# A camera that looks further aside than this makes the robot turn it toward the cartons.
ASIDE_DEG = 10.0
# The body sways and vibrates about this point, which is among its sensors.
PIVOT = np.array([0.0, 0.0, 0.5])


class Leg(NamedTuple):
    """The speed eases from the previous leg's to `speed_m_s`.

    `shunt_m` is an extra distance, whose speed starts and ends at zero.
    """

    seconds: float
    speed_m_s: float = 0.0
    turn_deg: float = 0.0
    shunt_m: float = 0.0


TOUR = (
    Leg(0.8, CRUISE_M_S),
    Leg(1.6, CRUISE_M_S),
    Leg(2.8, CRUISE_M_S, 90),
    Leg(2.0, CRUISE_M_S),
    Leg(4.4, CRUISE_M_S, 150),
    Leg(2.2, CRUISE_M_S, -60),
    Leg(1.4, CRUISE_M_S),
    Leg(1.0),
)
STRAIGHT = (Leg(0.8, CRUISE_M_S), Leg(6.0, CRUISE_M_S), Leg(0.8))
STOP = Leg(STOP_S)
STOPS = (STOP, Leg(1.5, 0, 7, -0.45), STOP, Leg(1.8, 0, -13, 0.65), STOP)


@dataclass(frozen=True, eq=False)
class Drive:
    # x, y and heading, every STEP_S.
    path: Array
    stops_s: tuple[tuple[float, float], ...]
    endless: bool = False
    # A rotation vector about PIVOT and a shift, in the level body's axes, every STEP_S.
    offsets: Array | None = None

    @property
    def seconds(self) -> float:
        """The duration. For an endless drive, that of one lap."""
        return (len(self.path) - 1) * STEP_S

    def T_world_body(self, times_s: Array) -> Array:
        times_s = np.mod(times_s, self.seconds) if self.endless else np.asarray(times_s)
        steps = np.clip(times_s / STEP_S, 0, len(self.path) - 1)
        before = np.minimum(steps.astype(int), len(self.path) - 2)

        def between(rows: Array) -> Array:
            return rows[before] + (steps - before)[..., None] * (rows[before + 1] - rows[before])

        places = between(self.path)
        T_world_level = pose(rotation_matrix(places[..., 2:] * [0, 0, 1]), places * [1, 1, 0])
        if self.offsets is None:
            return T_world_level
        offsets = between(self.offsets)
        R = rotation_matrix(offsets[..., :3])
        return T_world_level @ pose(R, offsets[..., 3:] + PIVOT - R @ PIVOT)


def make_drive(kind: DriveKind = "full", camera_yaw_rad: float = 0.0) -> Drive:
    """`straight` has neither turn nor stop. `lap` is `full`, then back to the start, for ever."""
    approach = {"full": TOUR, "straight": STRAIGHT, "stops": (), "lap": TOUR}[kind]
    return drive_to_viewpoint(approach, kind != "straight", camera_yaw_rad, kind == "lap")


def drive_to_viewpoint(
    way: Sequence[Leg], stops: bool, camera_yaw_rad: float = 0.0, endless: bool = False
) -> Drive:
    """A drive whose start is chosen so that `way` ends in front of the cartons."""
    approach, aside_deg = list(way), np.degrees(camera_yaw_rad)
    heading_deg = -aside_deg if stops and abs(aside_deg) > ASIDE_DEG else 0.0
    if approach and heading_deg:
        approach.append(_spin(heading_deg))
    legs = approach + (list(STOPS) if stops else [])
    start_rad = np.radians(heading_deg - sum(leg.turn_deg for leg in approach))
    if endless:
        legs += _way_back(_follow(legs, start_rad))
    path = _follow(legs, start_rad)
    path[:, :2] += VIEWPOINT[:2] - _follow(approach, start_rad)[-1, :2]
    ends_s = np.cumsum([leg.seconds for leg in legs]).tolist()
    stops_s = [(end - STOP_S, end) for leg, end in zip(legs, ends_s, strict=True) if leg is STOP]
    return Drive(path, tuple(stops_s), endless)


def _follow(legs: list[Leg], start_rad: float) -> Array:
    advances, turns, speed = [np.zeros(1)], [np.array([start_rad])], 0.0
    for leg in legs:
        count = round(leg.seconds / STEP_S)
        phase = np.pi * (np.arange(count) + 0.5) / count
        bell = 2 * np.sin(phase) ** 2 / count
        speeds = speed + (leg.speed_m_s - speed) * np.sin(phase / 2) ** 2
        advances.append(speeds * STEP_S + leg.shunt_m * bell)
        turns.append(np.radians(leg.turn_deg) * bell)
        speed = leg.speed_m_s
    heading = np.cumsum(np.concatenate(turns))
    place = np.cumsum(np.concatenate(advances) * np.exp(1j * heading))
    return np.stack([place.real, place.imag, heading], axis=1)


def _spin(turn_deg: float) -> Leg:
    turn_deg = (turn_deg + 180) % 360 - 180
    return Leg(round(0.5 + abs(turn_deg) / SPIN_DEG_S, 1), 0, turn_deg)


def _way_back(path: Array) -> list[Leg]:
    x, y, _ = path[0] - path[-1]
    bearing = np.arctan2(y, x)
    return [
        _spin(np.degrees(bearing - path[-1, 2])),
        Leg(5.0, shunt_m=np.hypot(x, y)),
        _spin(np.degrees(path[0, 2] - bearing)),
    ]
