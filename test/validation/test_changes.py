"""Segments as linear factors with known answers, and noise drawn to match their σ."""

import numpy as np
import pytest

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.geometry.poses import difference, perturb, pose, rotation_matrix
from calib_nodes.model.store import Span
from calib_nodes.rig.camera_model import LENS_SIGMAS
from calib_nodes.rig.keys import CLOCK, DRIFT, LENS, POSE
from calib_nodes.rig.marginals import solved
from calib_nodes.validation.changes import CLOCK_STEPPED, MOVED, REFOCUSED, compare_segments

T_TRUE = pose(rotation_matrix([1.2, -1.2, 1.2]), [0.1, -0.3, 0.2])
SIGMAS = np.array([np.radians(0.02)] * 3 + [0.002] * 3 + [0.0005, 0.0005])
COUNT, SPAN_NS = 9, 6 * 10**9
KNOCK, LATE, ZOOM = np.radians(0.5) * np.eye(8)[0], -0.05 * np.eye(8)[6], 0.015 * np.eye(8)[7]


def compared(offsets, seed=0, noise=1.0, last_weight=1.0):
    """Each row of `offsets` is how a segment's truth differs: pose, clock and focal length."""
    errors, blocks = offsets + np.random.default_rng(seed).normal(0, noise * SIGMAS, (COUNT, 8)), {}
    information = np.diag(np.append(SIGMAS**-2, np.zeros(len(LENS_SIGMAS) - 1)))
    for number, own in enumerate(errors):
        lens = own[7] * np.eye(len(LENS_SIGMAS))[0]
        about = {POSE: perturb(T_TRUE, own[:6]), CLOCK: own[6:7], LENS: lens}
        span = Span(number * SPAN_NS, (number + 1) * SPAN_NS, 1.0)
        blocks[span] = LinearFactor.from_information(
            about, information * (last_weight if number == COUNT - 1 else 1)
        )
    return compare_segments("camera", blocks, solved(list(blocks.values())))


def stepping(step, at_s):
    return np.outer(np.clip(np.arange(1, COUNT + 1) - at_s / 6, 0, 1), step)


@pytest.mark.parametrize(
    ("step", "at_s", "kind", "words"),
    [
        (KNOCK, 30, MOVED, "The camera moved by 0.5° at about 0:30"),
        (KNOCK, 15, MOVED, "The camera moved by 0.5° at about 0:15"),
        (KNOCK, 48, MOVED, "The camera moved by 0.5° at about 0:48"),
        (LATE, 6, CLOCK_STEPPED, "clock stepped by +50 ms at about 0:06"),
        (LATE, 39, CLOCK_STEPPED, "clock stepped by +50 ms at about 0:39"),
        (ZOOM, 24, REFOCUSED, "focal length changed by +1.5% at about 0:24"),
    ],
)
def test_a_step_is_named_with_its_size_and_its_time(step, at_s, kind, words):
    change = compared(stepping(step, at_s), noise=0.3).change
    assert change.kind is kind and words in change.in_words("camera", 0).text
    assert at_s <= change.clear_ns / 1e9 < at_s + 6
    after = np.append(difference(change.after.T_target_source, T_TRUE), change.after.time_offset_s)
    assert (np.abs(after - step[:7]) < 4 * SIGMAS[:7]).all()


def test_a_sensor_with_no_lens_is_never_said_to_have_refocused():
    """An IMU's eighth axis is its clock's drift, where a camera's is its focal length."""
    blocks = {
        Span(number * SPAN_NS, (number + 1) * SPAN_NS, 1.0): LinearFactor.from_information(
            {POSE: T_TRUE, CLOCK: np.zeros(1), DRIFT: own[7:]}, np.diag(SIGMAS**-2)
        )
        for number, own in enumerate(stepping(ZOOM, 24))
    }
    change = compare_segments("camera", blocks, solved(list(blocks.values()))).change
    assert change is None or change.kind is not REFOCUSED


def test_one_segment_that_differs_is_a_stray_and_no_change():
    found = compared(np.outer(np.arange(COUNT) == 4, KNOCK))
    assert found.change is None and found.stray.start_ns == 4 * SPAN_NS


def test_a_step_is_no_stray_though_the_segment_after_it_is_too_weak_to_show_it():
    found = compared(stepping(KNOCK, 42), last_weight=1e-4)
    assert found.change.kind is MOVED and found.change.clear_ns == 7 * SPAN_NS


@pytest.mark.parametrize("noise", [1.0, 3.0])
def test_noise_raises_no_alarm_even_where_the_model_understates_it(noise):
    tests = [compared(np.zeros((COUNT, 8)), seed, noise) for seed in range(40)]
    assert [(test.change, test.stray) for test in tests] == [(None, None)] * 40
    assert all(test.is_suspect == (noise > 1) for test in tests)


def test_a_step_too_small_to_move_an_overlay_is_not_named():
    found = compared(stepping(0.003 * np.eye(8)[6], 30), noise=0.0)
    assert found.is_suspect and found.change is None
