"""From a camera's images to tracked corners and keyframes."""

from dataclasses import replace
from threading import current_thread

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_nodes.adjustment.corners import MIN_SIGHTINGS
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import rotation_matrix
from calib_nodes.model.keyframes import KeyframeChooser
from calib_nodes.odometry.patches import LATER_REACH_PX, TEMPLATE_REACH_PX, Patches, align
from calib_nodes.odometry.tracker import ImageTracker
from calib_nodes.recordings.ordering import with_coming
from calib_nodes.sensors.frames import DecodedPixels, Image, Scan
from calib_nodes.sensors.stamps import jitter_s

LENS = Intrinsics(640, 480, np.array([[500.0, 0, 319.5], [0, 500, 239.5], [0, 0, 1]]))


def texture(seed, shape, blur_px):
    values = np.random.default_rng(seed).normal(size=shape)
    values = cv2.GaussianBlur(values, (0, 0), blur_px[0], sigmaY=blur_px[1])
    return values / values.std()


def noisy(values, seed, sigma):
    return (
        (128 + values + sigma * texture(seed, values.shape, (0.6, 0.6))).clip(0, 255).astype("u1")
    )


def test_a_streak_keeps_none_of_the_flows_drift_and_owns_up_to_its_noise():
    scene = 20 * texture(0, (480, 640), (6.0, 1.2))
    pixels = np.mgrid[40:600:20, 40:440:20].reshape(2, -1).T.astype(float)
    first = Patches.cut(noisy(scene, 1, 5), pixels, TEMPLATE_REACH_PX + 1)
    later = Patches.cut(noisy(scene, 2, 5), pixels, LATER_REACH_PX)
    warps = np.tile(np.eye(2), (len(pixels), 1, 1))
    found, covariances, mismatches = align(
        first, np.arange(len(pixels)), later, pixels + np.array([1.5, 0]), warps
    )
    valid = np.isfinite(mismatches)
    errors_px, sigmas_px = (found - pixels)[valid, 0], np.sqrt(covariances[valid, 0, 0])
    assert valid.mean() > 0.7 and abs(np.median(errors_px)) < 0.15
    assert 1.48 * np.median(np.abs(errors_px / sigmas_px)) < 1.2


def turning_frames():
    """Of a camera that turns by 30° a second before a wall, whose lower half is bare."""
    wall = 40 * texture(0, (900, 2400), (2.0, 2.0)) * (np.arange(900) < 450)[:, None]
    K_wall = np.array([[500.0, 0, 1199.5], [0, 500, 449.5], [0, 0, 1]])
    yield Scan(0, "laser", np.ones((1, 3)))
    for step in range(16):
        R = rotation_matrix([0, np.radians(3 * step - 22), 0])
        seen = cv2.warpPerspective(wall, LENS.K @ R @ np.linalg.inv(K_wall), (640, 480))
        yield Image(step * 10**8, "eye", LENS, DecodedPixels(noisy(seen, step, 4)))


def tracked(frames, look_ahead=False):
    tracker = ImageTracker(700, 640, 0.5)
    return [
        tracker.add(frame, coming if look_ahead else ())
        for frame, coming in with_coming(frames)
        if isinstance(frame, Image)
    ]


def test_decoding_ahead_gives_the_same_corners_and_decodes_no_image_twice(monkeypatch):
    plain, threads, gray = tracked(turning_frames()), [], DecodedPixels.gray
    monkeypatch.setattr(
        DecodedPixels, "gray", lambda *given: threads.append(current_thread()) or gray(*given)
    )
    ahead = tracked(turning_frames(), look_ahead=True)
    assert len(threads) == 16 and threads.count(current_thread()) == 1
    assert plain and [s.pixels.tolist() for s in ahead] == [s.pixels.tolist() for s in plain]


def test_corners_are_followed_through_a_turn_and_none_is_noise():
    seen = tracked(turning_frames())
    first, last = seen[5], seen[10]
    assert np.mean(first.pixels[:, 1] > 260) < 0.02
    _, before, after = np.intersect1d(first.ids, last.ids, return_indices=True)
    R = rotation_matrix([0, np.radians(15), 0])
    expected_px = LENS.project(LENS.unproject(first.pixels[before]) @ R.T)
    assert len(before) > 100 and np.median(np.abs(expected_px - last.pixels[after])) < 1
    assert last.flow_rad_s == pytest.approx(np.radians(30), rel=0.2)


def test_no_corner_of_pure_noise_lasts_long_enough_to_be_a_landmark():
    blank = np.zeros((480, 640))
    images = [Image(k * 10**8, "eye", LENS, DecodedPixels(noisy(blank, k, 4))) for k in range(9)]
    ids = np.concatenate([seen.ids for seen in tracked(images)])
    assert len(ids) < 10 * len(images) and np.bincount(ids, minlength=1).max() < MIN_SIGHTINGS


def test_keyframes_follow_a_turn_and_a_camera_that_stands_gives_no_more():
    *_, last = frames = list(turning_frames())
    frames += [replace(last, stamp_ns=last.stamp_ns + k * 10**8) for k in range(1, 20)]
    keyframes = list(filter(None, map(KeyframeChooser().add, filter(None, tracked(frames)))))
    # Two steps of 3° make the 4.5° that a keyframe needs.
    assert [k.stamp_ns // 10**8 for k in keyframes[:8]] == list(range(0, 16, 2))
    assert len(keyframes) <= 9 and 3 <= sum(k.gray is not None for k in keyframes) <= 4


@given(st.integers(0, 1000), st.sampled_from([10, 15, 30]))
def test_jitter_is_told_from_the_frame_rate_though_frames_are_missing(seed, rate_hz):
    random = np.random.default_rng(seed)
    beats = np.flatnonzero(random.random(90) > 0.15)
    late_s = random.uniform(-0.1, 0.1, len(beats)) / rate_hz
    stamps_ns = 1_760_000_000 * 10**9 + np.rint((beats / rate_hz + late_s) * 1e9).astype(np.int64)
    assert abs(jitter_s(stamps_ns) - np.std(late_s)) < 0.5 * np.std(late_s)


def test_a_change_of_rate_is_no_jitter():
    stamps_ns = np.cumsum([50_000_000] * 40 + [66_000_000] * 30)
    assert jitter_s(stamps_ns) == 0
