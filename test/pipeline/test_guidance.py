from dataclasses import replace

import numpy as np

from calib_nodes.diagnostic import from_texts
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.methods.boxes.diagnostics import ROOM_ONLY
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.guidance import DONE, ENDED, Heartbeat, guidance
from calib_nodes.pipeline.load import DropRate
from calib_nodes.rig.keys import POSE
from calib_nodes.solver.calibration import Calibration

NODES = {"trihedron": Heartbeat(0.0), "motion_calibration": Heartbeat(0.0)}
CORNER = LinearFactor.from_information({POSE: np.eye(4)}, np.eye(6))
FEW_CORNERS = StageResult("trihedron", (CORNER,), advice=from_texts(["Add a stop."]))


def said(verdict, was_done=False, found=FEW_CORNERS, **nodes):
    calibration = Calibration(verdict, ())
    sentence, done = guidance(NODES | nodes, 0.0, "trihedron", calibration, found, was_done)
    assert done == (sentence == DONE)
    return sentence


def test_done_stands_only_while_the_result_is_good():
    assert "another place" in said("good")
    assert said("good", was_done=True) == DONE
    assert "another place" in said("partial", was_done=True)


def test_the_room_at_the_start_does_not_excuse_the_drive():
    room, undriven = replace(FEW_CORNERS, advice=(ROOM_ONLY,)), Heartbeat(0.0, advice="Turn more.")
    assert said("good", found=room, motion_calibration=undriven) == "Turn more."
    assert said("good", found=room) == DONE


def test_silence_before_and_after_a_recording_is_no_fault():
    silent = Heartbeat(0.0, problem="/points has stopped.")
    waiting, ended = Heartbeat(0.0, advice="Simulating."), Heartbeat(0.0, ended=True)
    assert said("partial", trihedron=silent) == silent.problem
    assert said("partial", trihedron=silent, player=waiting) == waiting.advice
    assert said("partial", trihedron=silent, player=ended) == f"{ENDED} The result is partial."
    assert said("good", trihedron=silent, player=ended) == DONE


def test_lasting_drops_are_an_overload_and_a_burst_is_not():
    def rate(dropped_by):
        drops = DropRate()
        for second in range(30):
            drops.add(second, 10 * second, dropped_by(second))
        return drops

    assert rate(lambda second: 6 * second).is_overload
    assert not rate(lambda second: 15 * (second > 25)).is_overload
    assert not rate(lambda second: 9 * min(second, 15)).is_overload
    sentence = said("partial", camera_odometry=Heartbeat(0.0, overloaded=True))
    assert "another place" in sentence and "cannot keep up" in sentence
