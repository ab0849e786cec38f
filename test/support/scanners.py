"""A simulated robot with 2D lidars, calibrated as `calib rig` does it."""

from dataclasses import replace
from itertools import chain

import numpy as np

from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import pose, rotation_matrix
from calib_nodes.pipeline.rig import calibrate_rig
from calib_nodes.pipeline.rig_job import RigJob
from calib_nodes.pipeline.settings import Settings

from support.calib import Frames


def mounted(x, y, z, roll=0.0, pitch=0.0, yaw=0.0):
    turns = [rotation_matrix(each) for each in np.diag(np.radians([roll, pitch, yaw]))]
    return pose(turns[2] @ turns[1] @ turns[0], [x, y, z])


def calibrated(robot, scanners, with_3d=False, described=None, wheels=True):
    """`described` gives the URDF's poses in the base, by frame."""
    main, lidars = robot.of_lidars["lidar"], robot.lidars if with_3d else ()
    robot_only = robot if with_3d else replace(robot, of_lidars={})
    frames = chain(robot_only.frames(), *(scanner.scans(main) for scanner in scanners))
    recording = Frames(
        sorted(frames, key=lambda frame: frame.arrival_ns),
        lidars=(*lidars, *(scanner.frame for scanner in scanners)),
        cameras=robot.cameras,
    )
    job = RigJob(described=[FixedJoint("base_link", *each) for each in (described or {}).items()])
    found = calibrate_rig(recording, robot.wheels() if wheels else None, job, Settings())
    return found.calibration.refined or found.calibration
