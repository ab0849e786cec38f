"""Undoes the lidar's own motion during a sweep."""

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.geometry.poses import invert, transform
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.sensors.frames import Scan

# Poses are looked up at this many instants of a sweep, and blended in between.
SWEEP_KNOTS = 9


def deskew(scan: Scan, track: Trajectory, at_ns: int) -> Array:
    """The scan's points in the frame that the lidar had at `at_ns`."""
    T_then_world = invert(track.at(np.array([at_ns]))[0])
    if scan.time_s is None or not len(scan.points):
        return transform(T_then_world @ track.at(np.array([scan.stamp_ns]))[0], scan.points)
    knots_s = sweep_knots(scan.time_s)
    T_then_knot = T_then_world @ track.at(scan.stamp_ns + (knots_s * 1e9).astype(np.int64))
    return move_through(scan.points, scan.time_s, knots_s, T_then_knot)


def sweep_knots(time_s: Array) -> Array:
    return np.linspace(float(time_s.min()), float(time_s.max()) + 1e-6, SWEEP_KNOTS)


def move_through(points: Array, time_s: Array, knots_s: Array, T_out_knot: Array) -> Array:
    """Move each point by the pose of its own instant, given poses at evenly spaced knots."""
    place = (time_s - knots_s[0]) / (knots_s[1] - knots_s[0])
    before = np.clip(place.astype(np.intp), 0, len(knots_s) - 2)
    # One product with all knots' weights costs less than gathering two matrices for each point.
    count, share = len(points), place - before
    weights, at = np.zeros(len(knots_s) * count), before * count + np.arange(count)
    weights[at], weights[at + count] = 1 - share, share
    blended = T_out_knot[:, :3].reshape(-1, 12).T @ weights.reshape(len(knots_s), count)
    homogeneous = np.ones((4, count))
    homogeneous[:3] = points.T
    return np.einsum("ijn,jn->in", blended.reshape(3, 4, count), homogeneous).T
