"""Random paths that keep clear of the walls and of all that stands in the room."""

import cv2
import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import unit
from calib_nodes.simulation.drives import Drive, Leg, drive_to_viewpoint
from calib_nodes.simulation.solids import Scene, Solid

CLEARANCE_M = 0.8
LEG_S, SPEEDS_M_S, TURN_DEG_S = 2.5, (0.4, 0.8), 45.0
START, END = Leg(0.8, SPEEDS_M_S[0]), Leg(1.0)
TRIES = 2000


def random_drive(
    scene: Scene, seed: int, seconds: float, stops: bool, camera_yaw_rad: float = 0.0
) -> Drive:
    """It wanders for `seconds` and arrives before the cartons, where its `stops` follow.

    Only the end is fixed, so the path grows backward from there.
    """
    if seconds < START.seconds + LEG_S + END.seconds:
        raise ValueError(f"{seconds} s is too short for a random path")
    rng, free_s = np.random.default_rng([seed, 9]), seconds - START.seconds - END.seconds
    durations_s = np.diff(np.linspace(0, free_s, round(free_s / LEG_S) + 1).round(1)).tolist()
    walls, obstacles = _outline(scene.room), [_outline(solid) for solid in scene.solids]
    legs: list[Leg] = []
    for _ in range(TRIES):
        duration_s = durations_s[len(legs)]
        turn_deg = duration_s * rng.uniform(-TURN_DEG_S, TURN_DEG_S)
        longer = [Leg(duration_s, rng.uniform(*SPEEDS_M_S), turn_deg), *legs]
        places = drive_to_viewpoint([START, *longer, END], stops=False).path[::20, :2]
        gaps_m = [-_outside_m(walls, places), *(_outside_m(each, places) for each in obstacles)]
        if np.min(gaps_m) >= CLEARANCE_M:
            legs = longer
        elif rng.random() < 0.2:
            # It may be a dead end, so the last legs that were added are sometimes taken back.
            legs = legs[rng.integers(1, 3) :]
        if len(legs) == len(durations_s):
            return drive_to_viewpoint([START, *legs, END], stops, camera_yaw_rad)
    raise ValueError(f"the room has no space for a random path of {seconds} s")


def _outline(solid: Solid) -> Array:
    """The sides of its convex footprint, as columns of an outward normal and an offset."""
    hull = cv2.convexHull(solid.vertices[:, :2].astype(np.float32))[:, 0].astype(float)
    normals = unit((np.roll(hull, -1, axis=0) - hull) @ [[0, -1], [1, 0]])
    return np.vstack([normals.T, -(normals * hull).sum(axis=1)])


def _outside_m(outline: Array, places: Array) -> Array:
    """The distance outside the outline, negative inside. Near corners it errs safely low."""
    return (places @ outline[:2] + outline[2]).max(axis=1)
