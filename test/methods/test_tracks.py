"""From a camera's images to corners with depths."""

from dataclasses import replace
from threading import current_thread

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.poses import rotation_matrix, unit
from calib_nodes.methods.scene.clips import ClipCollector
from calib_nodes.methods.scene.depths import PlacedClip, find_depths
from calib_nodes.methods.scene.patches import LATER_REACH_PX, TEMPLATE_REACH_PX, Patches, align
from calib_nodes.methods.scene.settings import NaturalSettings
from calib_nodes.methods.scene.walls import find_walls
from calib_nodes.recordings.ordering import with_coming
from calib_nodes.rig.estimate import Estimate
from calib_nodes.sensors.frames import DecodedPixels, Image, Scan
from calib_nodes.sensors.stamps import off_beat_s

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
    found, covariances, valid = align(first, later, pixels + np.array([1.5, 0]), warps)
    errors_px, sigmas_px = (found - pixels)[valid, 0], np.sqrt(covariances[valid, 0, 0])
    assert valid.mean() > 0.7 and abs(np.median(errors_px)) < 0.15
    assert 1.48 * np.median(np.abs(errors_px / sigmas_px)) < 1.2


def test_a_corner_above_the_rings_takes_the_wall_but_not_a_cupboard_or_the_floor():
    across, up = np.radians(np.mgrid[-40:40:0.4, -15:16:2].reshape(2, -1))
    rays = np.column_stack([np.sin(across), -np.tan(up), np.cos(across)])
    on_cupboard = np.abs(across - np.radians(25)) < np.radians(5)
    nearness = np.maximum(rays[:, 2] / np.where(on_cupboard, 3, 4), rays[:, 1] / 0.5)
    points = rays / nearness[:, None]
    placed = PlacedClip(None, None, points, find_walls(points))
    wanted = unit(np.array([[-0.2, -0.45, 1], [0.47, -0.45, 1], [0, 0.45, 1], [0, -0.1, 1]]))
    depths = find_depths(placed, np.zeros(3), wanted)
    assert dict(zip(depths.members, depths.extended, strict=True)) == {0: True, 3: False}
    assert depths.planes == pytest.approx(np.tile([0, 0, 0.25], (2, 1)), abs=2e-3)


def turning_frames():
    """Of a camera that turns by 30° a second before a wall, whose lower half is bare."""
    wall = 40 * texture(0, (900, 2400), (2.0, 2.0)) * (np.arange(900) < 450)[:, None]
    K_wall = np.array([[500.0, 0, 1199.5], [0, 500, 449.5], [0, 0, 1]])
    yield Scan(0, "laser", np.ones((1, 3)))
    for step in range(16):
        R = rotation_matrix([0, np.radians(3 * step - 22), 0])
        seen = cv2.warpPerspective(wall, LENS.K @ R @ np.linalg.inv(K_wall), (640, 480))
        yield Image(step * 10**8, "eye", LENS, DecodedPixels(noisy(seen, step, 4)))


def turning_clips(settings, look_ahead=False):
    collector = ClipCollector("eye", settings, Estimate.around(np.eye(4), 30.0, 1.0))
    return [
        clip
        for frame, coming in with_coming(turning_frames())
        for clip in collector.add(frame, coming if look_ahead else ())
    ]


def test_decoding_ahead_gives_the_same_clips_and_decodes_no_image_twice(monkeypatch):
    plain, threads, gray = turning_clips(NaturalSettings()), [], DecodedPixels.gray
    monkeypatch.setattr(
        DecodedPixels, "gray", lambda *given: threads.append(current_thread()) or gray(*given)
    )
    ahead = turning_clips(NaturalSettings(), look_ahead=True)
    # None is decoded ahead until a step has shown that the camera moves.
    assert len(threads) == 16 and threads.count(current_thread()) == 3
    assert plain and [c.last_px.tolist() for c in ahead] == [c.last_px.tolist() for c in plain]


def test_clips_overlap_in_a_turn_and_keep_no_corner_that_is_noise():
    settings = NaturalSettings(features=700)
    first, second, *_ = turning_clips(settings)
    assert first.stamps_ns[0] < second.stamps_ns[0] < first.stamps_ns[1]
    assert np.mean(second.first.centres_px[:, 1] > 260) < 0.02
    R = rotation_matrix([0, np.radians(30) * np.diff(second.stamps_ns)[0] / 1e9, 0])
    expected_px = LENS.project(LENS.unproject(second.first.centres_px) @ R.T)
    assert np.median(np.abs(expected_px - second.last_px)) < 1
    resting = turning_clips(replace(settings, clip_s=0.4, pause_s=0.2))
    assert resting[0].stamps_ns[1] < resting[1].stamps_ns[0]


@given(st.integers(0, 1000), st.sampled_from([10, 15, 30]))
def test_jitter_is_told_from_the_beat_though_frames_are_missing(seed, rate_hz):
    random = np.random.default_rng(seed)
    beats = np.flatnonzero(random.random(90) > 0.15)
    late_s = random.uniform(-0.1, 0.1, len(beats)) / rate_hz
    stamps_ns = 1_760_000_000 * 10**9 + np.rint((beats / rate_hz + late_s) * 1e9).astype(np.int64)
    assert np.std(off_beat_s(stamps_ns, stamps_ns) - late_s) < 0.5 * np.std(late_s)


def test_a_change_of_rate_is_no_jitter():
    stamps_ns = np.cumsum([50_000_000] * 40 + [66_000_000] * 30)
    assert not off_beat_s(stamps_ns, stamps_ns).any()
