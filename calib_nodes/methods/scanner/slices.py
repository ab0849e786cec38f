"""Initialises a level 2D lidar's pose, by matching its map to slices of the main lidar's."""

from dataclasses import replace

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert, pose, rotation_matrix, transform
from calib_nodes.methods.lidars.registration import Registration
from calib_nodes.methods.lidars.stage import MIN_OVERLAP, Registered
from calib_nodes.odometry.planar_map import REACH_M, PlanarMap
from calib_nodes.rig.estimate import Estimate

# A level drive does not show the height, so slices are tried above and below the guess.
SLICE_M, REACH_SLICES, RETURNS = 0.1, 20, 1000
# The overlap after this shift measures chance. It is subtracted, as the floor's slice would
# otherwise match any scan.
CHANCE_SHIFT_M = 0.11 + 0.13j


def register_scanner(own: Array, body: Array, guess: Estimate) -> Registered:
    """`guess` is of T_scanner_body. Each cloud is in its own lidar's frame, at one instant."""
    points, body = (
        own[:: len(own) // RETURNS + 1] @ [1, 1j, 0],
        transform(guess.T_target_source, body),
    )
    off_m = float(np.clip(np.sort(guess.sigmas[3:6])[1], SLICE_M / 2, REACH_M))
    best, best_lead = None, MIN_OVERLAP
    for height_m in SLICE_M * np.arange(-REACH_SLICES, REACH_SLICES + 1):
        cut = body[np.abs(body[:, 2] - height_m) < SLICE_M] @ [1, 1j, 0]
        if min(len(cut), len(points)) < RETURNS / 10:
            continue
        walls = PlanarMap([cut])
        found = walls.register(points, np.zeros(3), off_m)
        lead = found.overlap - walls.overlap(points + CHANCE_SHIFT_M, found.pose)
        if lead > best_lead:
            x, y, heading = found.pose
            T_guessed_scanner = pose(rotation_matrix([0, 0, heading]), [x, y, height_m])
            best = Registration(invert(guess.T_target_source) @ T_guessed_scanner, found.overlap)
            best_lead = lead
    if best is None:
        return Registered()
    return Registered(replace(guess, T_target_source=invert(best.T_target_source)), [best])
