from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.diagnostic import texts
from calib_nodes.geometry.poses import error_deg_m, invert, pose, rotation_matrix, transform, unit
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.odometry import camera
from calib_nodes.odometry.camera import CameraOdometry
from calib_nodes.odometry.corners import new_corners
from calib_nodes.odometry.lidar import LidarOdometry
from calib_nodes.odometry.settings import OdometrySettings
from calib_nodes.odometry.tracker import ImageTracker
from calib_nodes.odometry.tracks import TrackedPose, TrackLog, without_repeats
from calib_nodes.recordings.ordering import with_coming
from calib_nodes.sensors.frames import DecodedPixels
from calib_nodes.simulation.recording import simulate

from support.calib import assert_close

DRIVE = simulate(0)


def follow(odometry, frames):
    log = TrackLog()
    for frame in frames:
        log.extend(odometry.add(frame))
    log.extend(odometry.finish())
    return log.tracks()


def tracked(images, look_ahead=False):
    natural = NaturalSettings()
    tracker = ImageTracker(natural.features, natural.image_width_px, OdometrySettings().max_gap_s)
    seen = (
        tracker.add(image, coming if look_ahead else ()) for image, coming in with_coming(images)
    )
    return list(filter(None, seen))


def motions(track, T_true_at, late_s=0.0):
    ends_s = (track.stamps_ns[[3, -3]] - DRIVE.epoch_ns) / 1e9 + late_s
    return [
        invert(first) @ last for first, last in (track.T_world_sensor[[3, -3]], T_true_at(ends_s))
    ]


def test_the_lidar_follows_a_turn_and_starts_again_after_a_jump():
    scans = [DRIVE.scan(time_s) for time_s in np.arange(0, 5, 0.1)]
    jumped = [
        replace(DRIVE.scan(12 + k / 10), stamp_ns=scans[-1].stamp_ns + (k + 1) * 10**8)
        for k in range(5)
    ]
    first, *rest = follow(LidarOdometry(OdometrySettings()), scans + jumped)
    degrees, metres = error_deg_m(*motions(first, DRIVE.T_world_lidar))
    assert len(first) == len(scans) and rest and degrees < 0.15 and metres < 0.015


@pytest.mark.parametrize(("jumps", "named"), [(1, False), (3, True)])
def test_a_lidar_that_is_lost_again_and_again_is_named(jumps, named):
    times_s = [3.0 + 9 * (jump % 2) + k / 10 for jump in range(jumps + 1) for k in range(5)]
    scans = [replace(DRIVE.scan(at_s), stamp_ns=n * 10**8) for n, at_s in enumerate(times_s)]
    odometry = LidarOdometry(OdometrySettings())
    follow(odometry, scans)
    assert ("lost again and again" in "".join(texts(odometry.advice))) == named


def test_the_camera_recovers_from_dark_frames():
    images = [DRIVE.image(time_s) for time_s in np.arange(1, 6, 0.1)]
    images[20:24] = [
        replace(i, pixels=DecodedPixels(np.zeros((480, 640), np.uint8))) for i in images[20:24]
    ]
    tracks = follow(CameraOdometry(OdometrySettings()), tracked(images))
    assert len(tracks) == 2
    for track in tracks:
        found, true = motions(track, DRIVE.T_world_camera, DRIVE.rig.time_offset_s)
        assert error_deg_m(found, true)[0] < 0.4 and unit(found[:3, 3]) @ unit(true[:3, 3]) > 0.999


def test_a_cloud_of_one_ring_gives_no_path_and_is_named():
    odometry, scans = LidarOdometry(OdometrySettings()), map(DRIVE.scan, np.arange(0, 1, 0.1))
    assert not follow(odometry, [scan.select(scan.ring == 5) for scan in scans])
    assert "one ring" in odometry.advice[0].text


@pytest.mark.parametrize(("step_s", "advice"), [(2.0, "every 2.0 s"), (0.1, "")])
def test_a_slow_camera_is_named(step_s, advice):
    odometry = CameraOdometry(OdometrySettings())
    follow(odometry, tracked([DRIVE.image(k * step_s) for k in range(4)]))
    assert advice in "".join(texts(odometry.advice)) and bool(advice) == bool(odometry.advice)


def test_one_bold_patch_does_not_get_all_the_corners():
    random = np.random.default_rng(0)
    gray = np.kron(random.integers(120, 136, (60, 80)), np.ones((8, 8))).astype(np.uint8)
    gray[:, :200] = np.kron(random.integers(0, 2, (120, 50)) * 255, np.ones((4, 4)))
    assert np.mean(new_corners(gray, np.zeros((0, 2)), 200)[:, 0] < 200) < 0.45


def test_a_log_forgets_its_oldest_and_a_loop_counts_once():
    short, whole = TrackLog(kept_ns=5), TrackLog()
    for stamp_ns in [*range(20), *range(25)]:
        for log in (short, whole):
            log.add(TrackedPose(stamp_ns, 0, np.eye(4)))
    assert [track.stamps_ns.tolist() for track in short.tracks()] == [list(range(19, 25))]
    assert [len(track) for track in without_repeats(whole.tracks())] == [20, 5]


def test_an_adjustment_that_began_the_wrong_way_is_started_again(monkeypatch):
    """Sideways along a wall, a rotation with a forward travel fits the flow nearly as well."""
    random, T_true = np.random.default_rng(0), pose(np.eye(3), [0.3, 0, 0.03])
    points = random.uniform([-2, -1.5, 3.6], [2, 1.5, 4.4], (200, 3))
    first, last = unit(points), unit(transform(invert(T_true), points))
    T_wrong = pose(rotation_matrix([0, 0.075, 0]), [0, 0, 0.3])
    assert camera.better_motion(first, last, T_true, 400.0) is None
    assert_close(camera.better_motion(first, last, T_wrong, 400.0), T_true, 0.05, 0.005)

    images = [DRIVE.image(time_s) for time_s in np.arange(1, 4, 0.1)]
    assert len(follow(CameraOdometry(OdometrySettings()), tracked(images))) == 1
    answers = iter([None] * 5 + [T_true])
    monkeypatch.setattr(camera, "better_motion", lambda *_: next(answers, None))
    (track,) = follow(CameraOdometry(OdometrySettings()), tracked(images))[-1:]
    assert track.stamps_ns[0] > images[3].stamp_ns


def test_decoding_ahead_gives_the_same_poses():
    images = [DRIVE.image(at_s) for at_s in np.arange(4, 5.2, 0.1)]
    (plain,) = follow(CameraOdometry(OdometrySettings()), tracked(images))
    (ahead,) = follow(CameraOdometry(OdometrySettings()), tracked(images, look_ahead=True))
    assert np.array_equal(ahead.T_world_sensor, plain.T_world_sensor)
