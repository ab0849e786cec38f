"""Whole runs with no guess: flawed sensors, vibration, and a random path in each style of room."""

from functools import cache

import pytest

from calib_nodes.pipeline.job import Job
from calib_nodes.pipeline.run import calibrate
from calib_nodes.simulation.flaws import Flaws
from calib_nodes.simulation.recording import simulate
from calib_nodes.simulation.rig import make_rig
from calib_nodes.simulation.room import furnished_room

from support.calib import assert_close
from support.honesty import assert_sigmas_fit

# The seed, the target, and whether the rig is carried by hand.
RUNS = {"bare": (11, "auto", True), "striped": (12, "none", False), "shelves": (13, "auto", False)}
# Degrees and metres.
WORST = {"auto": (0.15, 0.008), "none": (0.2, 0.012)}


@cache
def run(style):
    seed, target, handheld = RUNS[style]
    rig, room = (
        make_rig(seed, flaws=Flaws.drawn(seed)),
        furnished_room(seed, standing=True, style=style),
    )
    kind = "random" if target == "none" else "random_stops"
    recording = simulate(seed, kind, rig, room, seconds=20, handheld=handheld, vibration_deg=0.1)
    return rig, calibrate(recording, Job(target)).calibration.refined


@pytest.mark.parametrize("style", RUNS)
def test_a_drive_finds_the_mounting_the_clock_and_the_readout(style):
    rig, refined = run(style)
    assert refined.verdict == "good", refined.reasons
    (row,) = refined.transforms
    assert_close(row.T_target_source, rig.T_camera_lidar(), *WORST[RUNS[style][1]])
    assert row.time_offset_s == pytest.approx(rig.time_offset_s, abs=0.002)
    assert row.readout_s == pytest.approx(rig.flaws.readout_s, abs=0.002)


def test_sigma_is_neither_too_small_nor_too_large():
    assert_sigmas_fit(
        [(refined.transforms[0], rig.T_camera_lidar()) for rig, refined in map(run, RUNS)]
    )
