"""A whole run on a simulated drive, with a fault put into its frames."""

import pytest

from benchmarks.simulated import faults
from benchmarks.topics.alarms import quick_drive
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.results.summary import summary
from calib_nodes.solver.faults import faults_among

from support.calib import assert_close, assert_honest
from support.drives import drive

# The drive lasts 20 s.
EARLY_S, LATE_S, LAST_S = 4.0, 13.0, 17.0


@pytest.fixture(scope="module")
def clean():
    return quick_drive(4004)[0]


def run(faulty):
    return calibrate(faulty, Job("none")).calibration


def codes(calibration):
    return [each.code for each in calibration.refined.diagnostics]


def assert_right(calibration, truth):
    (row,) = calibration.refined.transforms
    assert calibration.refined.verdict == "good"
    assert_close(row.T_target_source, truth.T_camera_lidar, 0.2, 0.012)
    assert_honest(row, truth.T_camera_lidar, sigmas=4)
    assert row.time_offset_s == pytest.approx(truth.time_offset_s, abs=0.003)


def test_a_clean_drive_raises_no_alarm_and_its_witness_is_reported_and_drawn(clean):
    outcome = calibrate(clean, Job("none"))
    assert_right(outcome.calibration, clean)
    assert codes(outcome.calibration) == []
    assert "held-out images" in summary(outcome.calibration)
    assert "Edges that the solve did not use" in [plot.title for plot in outcome.evidence.plots]


def test_a_knocked_camera_is_named_and_gets_its_later_mounting(clean):
    found = run(knocked := faults.camera_knocked(clean, EARLY_S, (0.5, 0, 0)))
    assert_right(found, knocked)
    assert codes(found) == ["mounting_changed"]
    assert "moved by 0.5°" in faults_among(found.diagnostics)[0]


def test_a_knock_in_the_last_seconds_of_driving_is_not_good(clean):
    found = run(knocked := faults.lidar_knocked(clean, LAST_S, (0, 0.5, 0)))
    assert found.refined.verdict == "partial"
    assert {"mounting_changed", "too_little_after_change"} <= set(codes(found))
    assert_honest(found.refined.transforms[0], knocked.T_camera_lidar, claimed=3, sigmas=4)


def test_a_clock_that_steps_late_gets_its_later_offset_and_the_whole_drives_pose(clean):
    found = run(stepped := faults.clock_stepped(clean, LATE_S, 0.05))
    assert_right(found, stepped)
    assert codes(found) == ["clock_stepped"]


def test_a_clock_step_inside_the_last_segment_is_covered_by_the_offsets_sigma():
    clean = quick_drive(6000)[0]
    found = run(stepped := faults.clock_stepped(clean, 24.8, 0.06))
    (row,) = found.refined.transforms
    assert codes(found) == ["clock_stepped"]
    assert abs(row.time_offset_s - stepped.time_offset_s) < 3 * row.sigma_time_s


def test_a_small_step_of_the_clock_in_mid_drive_is_not_taken_for_a_drift(clean):
    found = run(stepped := faults.clock_stepped(clean, 11.5, 0.03))
    assert_right(found, stepped)
    assert codes(found) == ["clock_stepped"]


def test_a_focus_that_hunts_is_named_and_modelled():
    """On ideal sensors. Among ordinary flaws, so small a swing may go unnamed."""
    simulation, frames = drive(cartons=0)
    clean = faults.Drawn.of(simulation, frames.held)
    found = run(faults.focus_hunting(clean, 0.005, period_s=5.0))
    assert_right(found, clean)
    (warning,) = found.refined.diagnostics
    assert warning.code == "focus_hunts"
    assert warning.values[0] == pytest.approx(0.005 / 2**0.5, rel=0.4)


def test_a_clock_that_drifts_is_named_and_gets_the_offset_of_the_middle(clean):
    found = run(faults.clock_drifting(clean, ppm=1000))
    assert_right(found, clean)
    (warning,) = found.refined.diagnostics
    assert warning.code == "clock_drifts" and warning.values[0] == pytest.approx(1000, rel=0.2)


@pytest.mark.parametrize("fault", [faults.deskewed, faults.all_at_once])
def test_a_cloud_of_one_instant_gets_the_right_clock(clean, fault):
    found = run(fault(clean))
    assert_right(found, clean)
    # Such a cloud misses the vibration between scans, which can set one segment apart.
    assert set(codes(found)) - {"stretch_left_out"} == {"cloud_of_one_instant"}


def test_a_stabilised_image_is_named_and_nothing_is_claimed(clean):
    found = run(faults.stabilised(clean, reach_deg=1.5))
    (row,), warning = found.refined.transforms, found.refined.diagnostics[-1]
    assert warning.code == "image_stabilised" and 0.4 < warning.values[0] < 2
    assert len(row.undetermined) == 6 and row.time_offset_s is None
