import itertools
import os
import sys
from pathlib import Path

import pytest
import yaml

from benchmarks.launching import DOUBLES
from benchmarks.listening import Listener, keep_on_loopback
from benchmarks.rewriting import write_variant
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose
from calib_nodes.simulation.recording import simulate

# CI tests two releases at once, and each needs domains of its own.
FIRST_DOMAIN = 75 if os.environ.get("ROS_RELEASE") == "jazzy" else os.getpid() % 40 + 1
DOMAINS = itertools.cycle(range(FIRST_DOMAIN, FIRST_DOMAIN + 25))
# Last, so that the real packages win where they are installed.
sys.path.append(str(DOUBLES))


@pytest.fixture
def listener():
    keep_on_loopback(next(DOMAINS))
    with Listener() as listening:
        yield listening


@pytest.fixture
def patient(tmp_path):
    """The jetson profile, with queues that hold a whole drive: a slow machine is only late."""
    profile = yaml.safe_load((Path(__file__).parents[2] / "config/jetson.yaml").read_text())
    profile["/**"]["ros__parameters"]["live"]["queue_frames"] = 1000
    (tmp_path / "patient.yaml").write_text(yaml.safe_dump(profile))
    return tmp_path / "patient.yaml"


@pytest.fixture(scope="session")
def drive():
    return simulate(1)


@pytest.fixture(scope="session")
def bag(drive, tmp_path_factory):
    """With the joint that a camera driver publishes."""
    joint = FixedJoint("camera_link", "camera", pose(R_OPTICAL_FORWARD.T))
    return write_variant(
        drive, tmp_path_factory.mktemp("drive") / "bag", encoding="jpeg", joints=[joint]
    )
