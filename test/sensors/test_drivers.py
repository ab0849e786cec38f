"""Clouds whose fields or parts are not what they seem, and lenses in another unit or form."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.rewriting import cloud_message
from calib_nodes.errors import InputError
from calib_nodes.geometry.poses import lengths, rotation_matrix
from calib_nodes.sensors.camera_calibration import from_camera_info
from calib_nodes.sensors.cloud_messages import ScanDecoder
from calib_nodes.sensors.field_checks import FieldChecks
from calib_nodes.sensors.intrinsics_files import calibrations_for
from calib_nodes.sensors.shared_topic import FrameWatch

from support.bags import SCAN, cloud, info

XYZ = dict(zip("xyz", SCAN.points.T, strict=True))
TILTED = dict(
    zip("xyz", (SCAN.points @ rotation_matrix([0.5, 0.2, 0]) + [0.3, 0, 0.6]).T, strict=True)
)
CODES = {
    "ring and time": SCAN.ring + SCAN.time_s,
    "range": lengths(SCAN.points),
    "elevation": SCAN.ring * 16.0,
    "height": SCAN.points[:, 2],
    "azimuth": 1000 * SCAN.time_s,
}


def checked(**fields):
    notes = []
    return FieldChecks("/points", notes).scan(fields, 0, "lidar", "/points"), " ".join(notes)


@pytest.mark.parametrize("code", CODES)
def test_an_intensity_that_is_none_is_set_aside(code):
    scan, said = checked(**XYZ, intensity=CODES[code])
    assert scan.intensity is None and f"`intensity` holds each point's {code}" in said
    scan, _ = checked(**XYZ, intensity=CODES[code], reflectivity=SCAN.intensity)
    assert np.allclose(scan.intensity, SCAN.intensity)


def test_loams_code_is_known_in_any_frame():
    assert checked(**TILTED, intensity=CODES["ring and time"])[0].intensity is None


@pytest.mark.parametrize("xyz", [XYZ, TILTED])
@pytest.mark.parametrize(
    "intensity",
    [
        SCAN.intensity,
        SCAN.intensity / 255,
        SCAN.intensity.round(),
        100.0 * (SCAN.points[:, 2] > 0.5),
    ],
)
def test_true_intensities_and_rings_are_kept(xyz, intensity):
    scan, said = checked(**xyz, intensity=intensity, ring=SCAN.ring)
    assert np.allclose(scan.intensity, intensity) and np.array_equal(scan.ring, SCAN.ring)
    assert not said


def test_an_ousters_low_data_profile_gives_its_reflectivity():
    scan, said = checked(**XYZ, intensity=0 * SCAN.intensity, reflectivity=SCAN.intensity)
    assert np.allclose(scan.intensity, SCAN.intensity) and not said


def test_a_robosense_m1s_five_zones_are_no_rings():
    across, up = np.radians(np.mgrid[-60:60:0.2, -12.5:12.5:0.2]).reshape(2, -1)
    zones = np.digitize(np.degrees(across), [-36, -12, 12, 36])
    scan, said = checked(
        x=np.full(len(up), 4.0), y=4 * np.tan(across), z=4 * np.tan(up), ring=zones
    )
    assert scan.ring is None and "`ring` holds zones" in said


def decoded(clouds, layout="velodyne"):
    decoder = ScanDecoder("/points")
    scans = [scan for each in clouds for scan in decoder.add(cloud_message(each, layout))]
    return scans + decoder.finish(), " ".join(decoder.notes)


def parts(count, turns=3):
    for number in range(count * turns):
        turn, part = divmod(number, count)
        own = SCAN.select((SCAN.time_s * 10 * count).astype(int) == part)
        start_s = part / count / 10
        stamp_ns = SCAN.stamp_ns + round((turn / 10 + start_s) * 1e9)
        yield replace(own, stamp_ns=stamp_ns, time_s=own.time_s - start_s)


@pytest.mark.parametrize("count", [2, 3, 10])
def test_parts_of_a_turn_are_joined(count):
    scans, said = decoded(parts(count))
    assert len(scans) == 3 and "part of a turn" in said
    for turn, scan in enumerate(scans):
        instants_s = np.sort(scan.time_s) + (scan.stamp_ns - SCAN.stamp_ns) / 1e9 - turn / 10
        assert instants_s == pytest.approx(np.sort(SCAN.time_s), abs=1e-5)


def test_parts_with_no_point_times_get_a_whole_turns():
    scans, _ = decoded(parts(2), "robosense")
    assert [np.ptp(scan.time_s) for scan in scans] == pytest.approx([0.1] * 3, abs=2e-3)


def test_joining_begins_although_the_second_half_was_lost():
    first, _, *rest = parts(2, turns=4)
    assert [len(scan.points) for scan in decoded([first, *rest])[0]][2:4] == [len(SCAN.points)] * 2


def test_a_narrow_lidars_clouds_stay_apart():
    ahead = list(parts(3))[::3]
    for clouds in (ahead, ahead[:1]):
        scans, said = decoded(clouds)
        assert [len(s.points) for s in scans] == [len(c.points) for c in clouds] and not said


def test_a_running_robots_frames_may_change_but_not_take_turns():
    watch, few = FrameWatch(), SCAN.select(slice(9))
    for frame in ("front", "front", "rear"):
        watch.check(cloud(frame, scan=few), "/points")
    with pytest.raises(InputError, match="/points carries the frames front and rear"):
        watch.check(cloud("front", scan=few), "/points")


@pytest.mark.parametrize(
    ("fx", "cx", "cy", "words"),
    [
        (500, 0.5, 0.5, "in the image's corner"),
        (0.78 * 2, 0.5, 0.5, "in the image's corner"),
        (500, -3.2, 1.9, "in the image's corner"),
        (16, 320, 240, "focal length of 16"),
    ],
)
def test_intrinsics_that_are_not_in_pixels_are_refused(fx, cx, cy, words):
    stated = from_camera_info(info(k=np.array([fx, 0, cx, 0, fx, cy, 0, 0, 1])), "/camera_info")
    with pytest.raises(InputError, match=f"{words}.*must be in pixels"):
        stated.intrinsics((640, 480), False)


def test_images_that_are_stated_to_be_rectified_take_p():
    stated = from_camera_info(replace(info(k1=-0.3), p=info(focal=420).p), "/camera_info")
    lens = stated.as_model("rectified").intrinsics((640, 480), False)
    assert lens.K[0, 0] == 420 and not any(lens.distortion)


def test_a_binned_image_knows_its_sensor():
    lens = from_camera_info(info(binning_x=2, binning_y=2), "").intrinsics((320, 240), False)
    assert (lens.window.sensor_size, lens.window.binning, lens.K[0, 0]) == ((640, 480), (2, 2), 250)


def realsense_block(stream, width, height, fx):
    return (
        f' Intrinsic of "{stream}" / {width}x{height} / {{YUYV/RGB8}}\n  Width:      \t{width}\n'
        f"  Height:     \t{height}\n  PPX:        \t{width / 2 + 1.5}\n  PPY: \t{height / 2}\n"
        f"  Fx:         \t{fx}\n  Fy:         \t{fx + 1}\n  Distortion: \tInverse Brown Conrady\n"
        "  Coeffs:     \t-0.05  \t0.06  \t0  \t0  \t-0.02  \n  FOV (deg):  \t69.8 x 43.1\n\n"
    )


REALSENSE = (
    "Device info: \n    Name   : \tIntel RealSense D455\n\nIntrinsic Parameters:\n\n"
    + realsense_block("Depth", 640, 480, 390.5)
    + realsense_block("Color", 1280, 720, 912.5)
    + realsense_block("Color", 640, 480, 608.5)
    + ' Intrinsic of "Infrared 1" / 1280x800 / {Y16}\nIntrinsic NOT available!\n\n'
    + realsense_block("Infrared 1", 640, 480, 388.5)
    + 'Motion Intrinsic Parameters:\n\nMotion Intrinsic of "Gyro"\t  MOTION_XYZ32F\n'
    + 'Extrinsic from "Color"\t  To\t  "Depth" :\n Rotation Matrix:\n   1  0  0\n'
)


def realsense_lens(folder, text, topic="/c/color/image_raw", size=(640, 480)):
    (folder / "lens.txt").write_text(text, "utf-8")
    return calibrations_for([folder / "lens.txt"], [topic], [])[0].intrinsics(size, False)


def test_rs_enumerate_devices_gives_the_streams_lens_at_the_images_size(tmp_path):
    lens = realsense_lens(tmp_path, REALSENSE)
    assert lens.K[:2].tolist() == [[608.5, 0, 321.5], [0, 609.5, 240]]
    assert lens.distortion == (-0.05, 0.06, 0, 0, -0.02)
    assert realsense_lens(tmp_path, REALSENSE, "images", (1280, 720)).K[0, 0] == 912.5
    assert realsense_lens(tmp_path, REALSENSE, "/c/infra1/image").K[0, 0] == 388.5
    with pytest.raises(InputError, match="1280x720 or 640x480, but they are 848x480"):
        realsense_lens(tmp_path, REALSENSE, size=(848, 480))
    with pytest.raises(InputError, match="several devices"):
        realsense_lens(tmp_path, REALSENSE + realsense_block("Color", 640, 480, 611.0))


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(0, len(REALSENSE)), st.integers(0, 30), st.text(' \n:"-.,e019x', max_size=4))
def test_a_damaged_realsense_listing_is_read_or_refused(tmp_path_factory, at, cut, put):
    try:
        text = REALSENSE[:at] + put + REALSENSE[at + cut :]
        assert np.isfinite(realsense_lens(tmp_path_factory.getbasetemp(), text).K).all()
    except InputError as error:
        assert "lens.txt" in str(error)
