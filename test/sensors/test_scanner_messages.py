"""sensor_msgs/LaserScan, as drivers fill it."""

from types import SimpleNamespace

import numpy as np
import pytest

from calib_nodes.errors import InputError
from calib_nodes.sensors.frames import Scan
from calib_nodes.sensors.laser_scans import flattened, laser_scan


def decoded(ranges=(1.0, 2.0, 3.0), **changes):
    fields = {"angle_min": 0.0, "angle_increment": np.pi / 2, "time_increment": 0.01}
    fields |= {"range_min": 0.1, "range_max": 12.0, "ranges": ranges, "intensities": ()}
    return laser_scan(SimpleNamespace(**fields | changes), 7, "laser", "/scan")


def test_each_beam_has_its_own_angle_and_time():
    scan = decoded(angle_increment=-np.pi / 2, intensities=(5, 6, 7))
    assert np.allclose(scan.points, [[1, 0, 0], [0, -2, 0], [-3, 0, 0]], atol=1e-6)
    assert np.allclose(scan.time_s, [0, 0.01, 0.02]) and list(scan.intensity) == [5, 6, 7]
    assert scan.is_planar


def test_beams_with_no_return_go_and_the_others_keep_their_places():
    scan = decoded((np.inf, np.nan, 0.0, 0.05, 2.0, 12.0, -np.inf))
    assert np.allclose(scan.points, [[2, 0, 0]], atol=1e-6) and np.allclose(scan.time_s, [0.04])
    assert len(decoded(range_min=0.0, range_max=0.0).points) == 3
    assert not decoded(()).is_planar


@pytest.mark.parametrize("step_s", [0.0, np.nan, 139.0])
def test_a_time_increment_that_cannot_be_true_is_ignored(step_s):
    assert decoded(time_increment=step_s).time_s is None


@pytest.mark.parametrize(
    "wrong", [{"angle_increment": 90.0}, {"angle_increment": 0.0}, {"angle_min": np.nan}]
)
def test_angles_that_are_no_radians_are_refused(wrong):
    with pytest.raises(InputError, match="in radians"):
        decoded(**wrong)


def test_only_rounding_is_flattened():
    points = np.array([[1.0, 2.0, 1e-8], [3.0, -1.0, 0.0]])
    assert flattened(Scan(0, "laser", points)).is_planar
    assert not flattened(Scan(0, "laser", points + 0.01)).is_planar
