import itertools
import os
import sys

import pytest

from benchmarks.launching import DOUBLES
from benchmarks.listening import Listener, keep_on_loopback
from benchmarks.rewriting import write_variant
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose
from calib_nodes.simulation.recording import simulate

DOMAINS = itertools.count(os.getpid() % 60 + 1)
# Last, so that the real packages win where they are installed.
sys.path.append(str(DOUBLES))


@pytest.fixture
def listener():
    keep_on_loopback(next(DOMAINS))
    with Listener() as listening:
        yield listening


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
