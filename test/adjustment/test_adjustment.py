"""The adjustment of a simulated drive, from a path as noisy as an odometry's and a near start."""

from functools import cache

import numpy as np
import pytest

from calib_nodes.adjustment import adjustment
from calib_nodes.adjustment.segment import Segment
from calib_nodes.diagnostic import has
from calib_nodes.geometry.poses import difference, perturb, pose, rotation_matrix
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.methods.scene.drive import DriveStage
from calib_nodes.methods.scene.drive_diagnostics import DRIVE_UNUSED, NO_TRACKS, UNSETTLED
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.odometry.tracker import ImageTracker
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.estimate import Estimate
from calib_nodes.rig.keys import POSE
from calib_nodes.sensors.frames import Scan

from support.calib import assert_close
from support.drives import drive

SECONDS, SEGMENT_S = 12.0, 2.0
SETTINGS = NaturalSettings(features=300, scan_returns=1000)


@cache
def prepared():
    """The scans and the tracked images with their times, the lidar's path, and the start."""
    (recording, frames), random = drive(cartons=0), np.random.default_rng(0)
    tracker, fed = ImageTracker(SETTINGS.features, SETTINGS.image_width_px, 0.5), []
    for frame in frames.held:
        if (time_s := (frame.stamp_ns - recording.epoch_ns) / 1e9) < SECONDS:
            fed.append((time_s, frame if isinstance(frame, Scan) else tracker.add(frame)))
    stamps_ns = np.arange(round(10 * SECONDS) + 1) * 10**8
    turns, shifts = random.normal(0, [[[3e-4]], [[1e-3]]], (2, len(stamps_ns), 3))
    T = recording.T_world_lidar(stamps_ns / 1e9) @ pose(rotation_matrix(turns), shifts)
    T_start = perturb(truth(), np.array([0.004, -0.004, 0.004, 0.01, -0.005, 0.01]))
    start = Estimate.around(T_start, 0.5, 0.015, recording.rig.time_offset_s + 0.003, 0.005)
    return [pair for pair in fed if pair[1]], Trajectory(recording.epoch_ns + stamps_ns, T), start


def truth():
    return drive(cartons=0)[0].rig.T_camera_lidar()


def feed(stage, from_s, until_s):
    for time_s, frame in prepared()[0]:
        if from_s <= time_s < until_s:
            stage.add(frame)


def fed(until_s):
    stage = DriveStage(SETTINGS, SEGMENT_S)
    feed(stage, 0.0, until_s)
    return stage


def adjust(stage, until_s):
    _, path, start = prepared()
    return stage.adjust("lidar", [path.near(path.stamps_ns[0], until_s + 0.01)], {"camera": start})


def estimate(stage, adjusted):
    return Belief.of_stage(*stage.result("camera", adjusted).factors).estimate


@cache
def whole():
    stage = fed(SECONDS)
    adjusted = adjust(stage, SECONDS)
    return adjusted, estimate(stage, adjusted)


def test_one_solve_finds_the_mounting_and_the_clock():
    adjusted, found = whole()
    assert adjusted.converged and len(adjusted.paths) == SECONDS / SEGMENT_S
    assert all(fit.on_planes and fit.creases for fit in adjusted.fits["camera"])
    assert_close(found.T_target_source, truth(), 0.15, 0.008)
    assert (np.abs(difference(found.T_target_source, truth())) < 4 * found.sigmas[:6]).all()
    assert found.time_offset_s == pytest.approx(drive(cartons=0)[0].rig.time_offset_s, abs=0.002)


def test_solves_along_a_growing_drive_count_each_segment_once(monkeypatch):
    (at_once, expected), stage, mapped_spans = whole(), fed(4.7), []
    make = Segment.of

    def spy(span, *rest):
        mapped_spans.append(span)
        return make(span, *rest)

    monkeypatch.setattr(Segment, "of", spy)
    # The first solve ends on a segment that is cut otherwise once the drive goes on.
    adjust(stage, 4.7)
    feed(stage, 4.7, 8.0)
    step, arriving = adjustment.step, [(8.0, SECONDS)]

    def step_while_frames_arrive(*given):
        while arriving:
            feed(stage, *arriving.pop())
        return step(*given)

    monkeypatch.setattr(adjustment, "step", step_while_frames_arrive)
    assert len(adjust(stage, 8.0).paths) == 4
    adjusted = adjust(stage, SECONDS)
    assert len(set(mapped_spans)) == len(mapped_spans) == len(at_once.paths) + 1
    assert [p.stamps_ns[0] for p in adjusted.paths] == [p.stamps_ns[0] for p in at_once.paths]
    found = estimate(stage, adjusted)
    gaps = difference(found.T_target_source, expected.T_target_source)
    # The early segments keep the matches of an early answer, so the two are not the same solve.
    assert (np.abs(gaps) < 2 * expected.sigmas[:6]).all(), gaps / expected.sigmas[:6]
    assert (np.abs(difference(found.T_target_source, truth())) < 4 * found.sigmas[:6]).all()
    # To count all twice would give 0.71.
    assert found.sigmas / expected.sigmas == pytest.approx(np.ones(7), abs=0.2)

    again = estimate(stage, adjust(stage, SECONDS))
    assert len(mapped_spans) == len(at_once.paths) + 1
    assert again.sigmas == pytest.approx(found.sigmas, rel=0.02)


def test_steps_that_do_not_settle_are_named_and_widen_sigma_by_their_scatter(monkeypatch):
    step, key, offsets_m = adjustment.step, POSE.of("camera"), iter([0.06, 0.0] * 20)

    def straying(rig, segments, sensors):
        found = step(rig, segments, sensors)
        if "camera" not in sensors:
            return found
        rig.values[key] = perturb(rig.values[key], np.eye(6)[3] * next(offsets_m))
        return found._replace(moves=np.array([np.inf]))

    monkeypatch.setattr(adjustment, "step", straying)
    stage = fed(8.0)
    adjusted = adjust(stage, 8.0)
    assert has(stage.result("camera", adjusted).warnings, UNSETTLED)
    assert estimate(stage, adjusted).sigmas[3] > 0.012


def test_a_camera_that_gave_no_image_is_named_and_the_lidar_is_still_adjusted():
    stage = DriveStage(SETTINGS, SEGMENT_S)
    for _, frame in prepared()[0]:
        if isinstance(frame, Scan):
            stage.add(frame)
    adjusted = adjust(stage, 4.0)
    assert len(adjusted.paths) == 2 and POSE.of("camera") not in adjusted.factor.jacobians
    result = stage.result("camera", adjusted)
    assert result.advice == (NO_TRACKS,) and has(result.warnings, DRIVE_UNUSED)
