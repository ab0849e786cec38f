"""A whole run on a simulated drive, with a fault put into its frames."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from calib_nodes.geometry.poses import invert, pose, rotation_matrix, rotation_vector
from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.results.summary import summary
from calib_nodes.sensors.frames import DecodedPixels, Image, Scan
from calib_nodes.solver.faults import faults_among

from support.calib import assert_close, assert_honest
from support.drives import drive

AT_S = 7.0


def simulation():
    return drive(cartons=0)[0]


def seconds(frame):
    return (frame.stamp_ns - simulation().epoch_ns) / 1e9


def run(kind=Image, edit=lambda frame: frame):
    frames = drive(cartons=0)[1]
    held = [edit(frame) if isinstance(frame, kind) else frame for frame in frames.held]
    return calibrate(replace(frames, held=held), Job("none"))


def codes(calibration):
    return [each.code for each in calibration.refined.diagnostics]


def assert_right(calibration, T_true=None, later_s=0.0):
    (row,), rig = calibration.refined.transforms, simulation().rig
    T_true = rig.T_camera_lidar() if T_true is None else T_true
    assert calibration.refined.verdict == "good"
    assert_close(row.T_target_source, T_true, 0.2, 0.012)
    assert_honest(row, T_true, sigmas=4)
    assert row.time_offset_s == pytest.approx(rig.time_offset_s - later_s, abs=0.003)


@cache
def turned_pixels(lens, turn):
    """For each pixel of a camera that is turned so, where the unturned one saw it."""
    pixels = np.stack(np.meshgrid(np.arange(lens.width), np.arange(lens.height)), -1).astype(float)
    return lens.project(lens.unproject(pixels) @ rotation_matrix(turn)).astype(np.float32)


def test_a_clean_drive_raises_no_alarm_and_its_witness_is_reported_and_drawn():
    outcome = run()
    assert_right(outcome.calibration)
    assert codes(outcome.calibration) == []
    assert "frames that the solve did not match" in summary(outcome.calibration)
    assert "Edges that the solve did not use" in [plot.title for plot in outcome.evidence.plots]


def test_a_knocked_camera_is_named_and_gets_its_later_mounting():
    turn = (np.radians(0.5), 0.0, 0.0)

    def knocked(image):
        if seconds(image) < AT_S:
            return image
        lookup = turned_pixels(simulation().rig.stated_intrinsics, turn)
        gray = cv2.remap(
            image.pixels.gray(), lookup, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
        )
        return replace(image, pixels=DecodedPixels(gray))

    found = run(Image, knocked).calibration
    assert_right(found, pose(rotation_matrix(turn)) @ simulation().rig.T_camera_lidar())
    assert (
        codes(found) == ["mounting_changed"]
        and "moved by 0.5°" in faults_among(found.diagnostics)[0]
    )


def test_a_clock_that_steps_is_named_and_gets_its_later_offset():
    def stepped(image):
        return replace(image, stamp_ns=image.stamp_ns + 50_000_000 * (seconds(image) > AT_S))

    found = run(Image, stepped).calibration
    assert_right(found, later_s=0.05)
    assert codes(found) == ["clock_stepped"]


def test_a_clock_that_drifts_is_named_and_gets_the_offset_of_the_middle():
    def drifting(image):
        gained_s = 1e-3 * (seconds(image) - simulation().drive.seconds / 2)
        return replace(image, stamp_ns=image.stamp_ns + round(1e9 * gained_s))

    found = run(Image, drifting).calibration
    assert_right(found)
    (warning,) = found.refined.diagnostics
    assert warning.code == "clock_drifts" and warning.values[0] == pytest.approx(1000, rel=0.2)


def test_a_cloud_that_is_deskewed_but_keeps_its_point_times_gets_the_right_clock():
    def deskewed(scan):
        times_s, column = np.unique(scan.time_s, return_inverse=True)
        T = simulation().T_world_lidar(seconds(scan) + np.append(0.0, times_s))
        T = (invert(T[0]) @ T[1:])[column]
        return replace(
            scan, points=np.einsum("nij,nj->ni", T[:, :3, :3], scan.points) + T[:, :3, 3]
        )

    found = run(Scan, deskewed).calibration
    assert_right(found)
    assert codes(found) == ["cloud_of_one_instant"]


def test_a_stabilised_image_is_named_and_nothing_is_claimed():
    times_s, reach = np.arange(0, simulation().drive.seconds, 0.01), np.radians(1.5)
    R, lags = simulation().T_world_camera(times_s)[:, :3, :3], [np.zeros(3)]
    for turn in rotation_vector(R[:-1].swapaxes(1, 2) @ R[1:]):
        lags.append((0.98 * lags[-1] + turn).clip(-reach, reach))

    def held_back(image):
        pitch, yaw, _ = image.intrinsics.focal_px * lags[round(100 * seconds(image)) % len(lags)]
        gray, shift = image.pixels.gray(), np.array([[1, 0, yaw], [0, 1, -pitch]])
        gray = cv2.warpAffine(gray, shift, gray.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        return replace(image, pixels=DecodedPixels(gray))

    found = run(Image, held_back).calibration
    (row,), warning = found.refined.transforms, found.refined.diagnostics[-1]
    assert warning.code == "image_stabilised" and warning.values[0] == pytest.approx(1.5, rel=0.4)
    assert len(row.undetermined) == 6 and row.time_offset_s is None
