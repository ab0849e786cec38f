from dataclasses import replace

import numpy as np
import pytest

from benchmarks.rewriting import (
    ENCODINGS,
    LAYOUTS,
    LIVOX,
    cloud_message,
    image_message,
    livox_bytes,
)
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import rotation_matrix
from calib_nodes.geometry.trajectory import Trajectory
from calib_nodes.odometry.deskew import deskew
from calib_nodes.recordings.message_types import decode_message
from calib_nodes.recordings.storage import Topic
from calib_nodes.sensors.camera_calibration import from_camera_info
from calib_nodes.sensors.cloud_fields import BLOCK_POINTS, scan_from_fields
from calib_nodes.sensors.cloud_messages import ScanDecoder
from calib_nodes.sensors.pixels import message_pixels
from calib_nodes.sensors.spinning import SpinRecovery
from calib_nodes.sensors.stamps import FreshStamps
from calib_nodes.simulation.bag import camera_info
from calib_nodes.simulation.lidar import Lidar
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig

DRIVE = simulate(0)
SCAN, IMAGE = DRIVE.scan(4.0), DRIVE.image(4.0)
BARE = replace(SCAN, ring=None, time_s=None)


def instants_s(scan):
    return (scan.stamp_ns - SCAN.stamp_ns) / 1e9 + scan.time_s


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_points_at_the_same_instants(layout):
    if layout == "livox_custom":
        message = decode_message(Topic("/livox", LIVOX, 1), livox_bytes(SCAN))
    else:
        message = cloud_message(SCAN, layout)
    scan = ScanDecoder("/points").decode(message)
    assert np.allclose(scan.points, SCAN.points, atol=1e-5)
    assert np.allclose(instants_s(scan), SCAN.time_s, atol=3e-4)
    assert np.array_equal(scan.ring, SCAN.ring)
    assert (
        scan.intensity is None
        if layout == "float64"
        else np.allclose(scan.intensity, SCAN.intensity, atol=1)
    )


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_same_picture(encoding):
    pixels = message_pixels(image_message(IMAGE, encoding), "/image")
    for shrink in (1, 2):
        found, true = pixels.gray(shrink).ravel(), IMAGE.pixels.gray(shrink).ravel()
        assert np.corrcoef(found, true)[0, 1] > 0.985
    if "mono" not in encoding:
        assert np.abs(pixels.bgr().astype(int) - IMAGE.pixels.bgr()).mean() < 4


def test_rings_and_times_come_back_about_any_axis_and_with_dual_returns():
    turned = replace(BARE, points=BARE.points @ rotation_matrix([1.0, 0.4, 0]).T)
    for scan in (turned, BARE.select(np.repeat(np.arange(len(BARE.points)), 2))):
        found = SpinRecovery(with_times=True).complete(scan)
        assert len(np.unique(found.ring)) == 16
        assert (
            np.abs(found.time_s[:: len(scan.points) // len(SCAN.points)] + 0.1 - SCAN.time_s).mean()
            < 3e-4
        )


def test_a_deskewed_scan_and_a_rosette_get_no_times():
    recovery, times_s = SpinRecovery(with_times=True), np.arange(0.9, 1.3, 0.05)
    path = Trajectory(
        DRIVE.epoch_ns + (times_s * 1e9).astype(np.int64), DRIVE.T_world_lidar(times_s)
    )
    recovery.complete(replace(DRIVE.scan(0.0), ring=None, time_s=None))
    moving = DRIVE.scan(1.0)
    assert (
        recovery.complete(
            replace(moving, points=deskew(moving, path, moving.stamp_ns), time_s=None)
        ).time_s
        is None
    )
    rosette = replace(simulate(0, rig=make_rig(0, Lidar(rosette=True))).scan(0.0), time_s=None)
    found = SpinRecovery(with_times=True).complete(rosette)
    assert found.ring is None and found.time_s is None


@pytest.mark.parametrize(
    ("change", "words"),
    [({"width": 10**9}, "limit"), ({"width": 10**6}, "cut short"), ({"point_step": 8}, "outside")],
)
def test_a_cloud_that_claims_too_much_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        ScanDecoder("/points").decode(replace(cloud_message(SCAN, "velodyne"), **change))


def test_zero_stamps_fall_back_to_arrival_and_say_so():
    decoder, message = ScanDecoder("/points"), cloud_message(replace(SCAN, stamp_ns=0), "ouster")
    assert decoder.decode(message, 77).stamp_ns == 77 and "zero stamps" in decoder.notes[0]


def test_repeated_stamps_are_dropped_but_one_wild_stamp_costs_nothing():
    stamps = FreshStamps("/points", [])
    assert [stamps.accept(s) for s in (1, 2, 2, 10**15, 3, 4, 1, 5)] == [1, 1, 0, 1, 1, 1, 0, 1]


def test_rectified_images_take_p_and_r_and_binning_and_roi_are_honoured():
    info, R = camera_info(IMAGE), rotation_matrix([0.02, -0.01, 0.03])
    P = np.array([[400.0, 0, 320, -40], [0, 400, 240, 0], [0, 0, 1, 0]])
    point = np.array([0.3, -0.2, 2.0])
    rectified = from_camera_info(replace(info, r=R.ravel(), p=P.ravel()), "").intrinsics(
        (640, 480), True
    )
    expected = P[:, :3] @ R @ point
    assert np.allclose(rectified.project(point), expected[:2] / expected[2])
    assert np.linalg.norm(rectified.T_camera_rectified[:3, 3]) == pytest.approx(0.1)

    roi = replace(info.roi, x_offset=100, y_offset=40, width=400, height=200)
    cut = from_camera_info(replace(info, binning_x=2, binning_y=2, roi=roi), "").intrinsics(
        (200, 100), False
    )
    assert np.allclose(cut.project(point), (IMAGE.intrinsics.project(point) - [100.5, 40.5]) / 2)


@pytest.mark.parametrize("lost_share", [0.0, 0.3, 1.0])
def test_each_return_keeps_its_own_values_across_blocks(lost_share):
    random, numbers = np.random.default_rng(0), np.arange(2 * BLOCK_POINTS + 5)
    lost = (random.random(len(numbers)) < lost_share) & (numbers >= BLOCK_POINTS)
    x = np.where(lost, random.choice([np.nan, 0.0, 1e30], len(numbers)), numbers + 1.0)
    fields = {"x": x, "y": 0 * numbers, "z": 0 * numbers, "ring": numbers % 7, "t": 1e-6 * numbers}
    scan, kept = scan_from_fields(fields, 0, "lidar", "a cloud"), numbers[~lost]
    assert np.array_equal(scan.points[:, 0], kept + 1) and np.array_equal(scan.ring, kept % 7)
    assert scan.time_s == pytest.approx(1e-6 * kept)


@pytest.mark.parametrize("shape", [(3, BLOCK_POINTS + 1), (BLOCK_POINTS, 3)])
def test_fields_in_rows_give_the_scan_that_flat_ones_do(shape):
    numbers = np.arange(np.prod(shape)).reshape(shape)
    rows = {"x": numbers % 5 * 1.0, "y": 0 * numbers, "z": 0 * numbers, "ring": numbers % 7}
    scan, kept = scan_from_fields(rows, 0, "lidar", "a cloud"), numbers[numbers % 5 > 0]
    assert np.array_equal(scan.points[:, 0], kept % 5) and np.array_equal(scan.ring, kept % 7)
