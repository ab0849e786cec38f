"""A robot whose URDF is wrong by a known amount, and one that only ever stands."""

from dataclasses import replace

import numpy as np

from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import invert, perturb, pose
from calib_nodes.sensors.frames import DecodedPixels

from support.calib import Frames

A_LITTLE = np.array([*np.radians([2.0, -2.0, 1.0]), 0.03, 0.04, 0.0])
A_QUARTER_TURN = np.array([0.0, np.pi / 2, 0.0, 0.0, 0.0, 0.0])


def urdf(T_camera_lidar, error):
    T_base_lidar = pose(np.eye(3), (0.0, 0.0, 0.5))
    T_base_camera = T_base_lidar @ invert(perturb(T_camera_lidar, error))
    return (
        FixedJoint("base_link", "lidar", T_base_lidar),
        FixedJoint("base_link", "camera", T_base_camera),
    )


def stops_alone(recording):
    """The drive's three stops, with nothing recorded between them."""
    frames = []
    for first_s, last_s in recording.drive.stops_s:
        for time_s in np.arange(first_s, last_s - 0.1, 0.1):
            image = recording.image(time_s + 0.037)
            drawn = replace(image, pixels=DecodedPixels(image.pixels.gray()))
            frames += [drawn, recording.scan(time_s)]
    return Frames(frames)
