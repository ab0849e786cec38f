from dataclasses import replace

import numpy as np
import pytest

from calib_nodes.diagnostic import from_texts
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.methods.boxes.diagnostics import NO_GUESS, ROOM_ONLY
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.guidance import (
    DONE,
    ENDED,
    ENOUGH,
    SOLVING,
    Heartbeat,
    guidance,
    is_same_result,
    rig_guidance,
)
from calib_nodes.pipeline.launch_terms import in_launch_terms
from calib_nodes.pipeline.load import DropRate
from calib_nodes.pipeline.pending import IDLE_BEATS, PendingWork
from calib_nodes.pipeline.rig_live import SensorState
from calib_nodes.rig.keys import POSE
from calib_nodes.solver.calibration import Calibration, Transform

NODES = {"trihedron": Heartbeat(0.0), "motion_calibration": Heartbeat(0.0)}
CORNER = LinearFactor.from_information({POSE: np.eye(4)}, np.eye(6))
FEW_CORNERS = StageResult("trihedron", (CORNER,), advice=from_texts(["Add a stop."]))
OVER = Heartbeat(0.0, ended=True)


def result(verdict, *reasons):
    return Calibration(
        verdict, reasons, (Transform("camera", "lidar", np.eye(4)),) * (verdict != "failed")
    )


def told(calibration, had_enough=False, found=FEW_CORNERS, pending=(), **nodes):
    return guidance(NODES | nodes, 0.0, "trihedron", calibration, found, had_enough, pending)


def said(verdict, **given):
    guided = told(result(verdict), **given)
    assert (guided.phase == "done") == (guided.sentence == DONE)
    return guided.sentence


def test_done_stands_only_while_the_result_is_good():
    assert "another place" in said("good")
    assert said("good", had_enough=True) == DONE
    assert "another place" in said("partial", had_enough=True)


def test_several_silent_nodes_point_to_the_network_and_one_is_named():
    gone = Heartbeat(-10.0)
    assert "network" in said("partial", lidar_odometry=gone, trihedron=gone)
    assert "The trihedron node has" in said("partial", trihedron=gone, overlay=gone)


def test_the_room_at_the_start_does_not_excuse_the_drive():
    room, undriven = replace(FEW_CORNERS, advice=(ROOM_ONLY,)), Heartbeat(0.0, advice="Turn more.")
    assert said("good", found=room, motion_calibration=undriven) == "Turn more."
    assert said("good", found=room) == DONE


def test_silence_before_and_after_a_recording_is_no_fault():
    silent = Heartbeat(0.0, problem="/points has stopped.")
    waiting, ended = Heartbeat(0.0, advice="Simulating."), Heartbeat(0.0, ended=True)
    assert said("partial", trihedron=silent) == silent.problem
    assert said("partial", trihedron=silent, player=waiting) == waiting.advice
    assert said("partial", trihedron=silent, player=ended).startswith(
        f"{ENDED} The result is partial"
    )
    assert said("good", trihedron=silent, player=ended) == DONE


@pytest.mark.parametrize("verdict", ["good", "partial", "failed"])
def test_no_verdict_is_announced_while_work_is_pending(verdict):
    calibration, sensors = result(verdict, "Drive more."), [SensorState("lidar", (), "")]
    for guided in (
        told(calibration, had_enough=True, pending=(SOLVING,), player=OVER),
        rig_guidance(sensors, calibration, False, (SOLVING,), ENDED.text, ""),
    ):
        assert (guided.phase, guided.pending) == ("solving", (SOLVING,))
        assert guided.sentence == "The recording has ended. Solving."


def test_done_waits_for_the_work_and_names_a_node_that_died_at_it():
    assert said("good", had_enough=True, pending=(SOLVING,)) == ENOUGH
    dead = Heartbeat(-60.0)
    assert "trihedron node has stopped" in said(
        "good", had_enough=True, pending=("x",), trihedron=dead
    )
    assert said("good", had_enough=True, trihedron=dead) == DONE


def test_a_boards_next_pose_is_still_offered_once_the_result_is_good():
    poses = replace(FEW_CORNERS, advice=from_texts(["Tilt it."]))
    for others, pending in (({}, ()), ({}, (SOLVING,)), ({"player": OVER}, ())):
        nodes = {"board": Heartbeat(0.0), **others}
        guided = guidance(nodes, 0.0, "board", result("good"), poses, False, pending)
        assert "Tilt it." in guided.sentence and "Tilt" not in guided.step


def test_a_rig_is_not_done_before_its_recording_is():
    sensors = [SensorState("camera", (("stops", 3, 3),), "")]
    phases = [
        rig_guidance(sensors, result("good"), False, (), "", "", p).phase for p in (False, True)
    ]
    assert phases == ["done", "solving"]


def test_a_carried_rig_is_told_which_way_to_turn_and_then_to_rest():
    def step(imu_advice, camera_advice):
        sensors = [SensorState(name, (("turns", 1, 9),), camera_advice) for name in "ab"]
        sensors.append(SensorState("imu", (("roll", 9, 300),), imu_advice, is_carried=True))
        return rig_guidance(sensors, result("partial"), False, (), "", "").step

    assert step("Roll the rig.", "Drive straight.") == "Roll the rig."
    assert step("", "Drive straight.").startswith("Walk on") and "down" in step("", "")


def test_a_2d_lidars_drive_ends_with_the_advice_to_show_a_board():
    row = replace(result("partial").transforms[0], undetermined=("rx", "rz", "ty"))
    driven = replace(result("partial"), transforms=(row,))
    nodes = {name: Heartbeat(0.0) for name in ("natural_scene", "motion_calibration")}
    for others, phase in (({}, "measuring"), ({"player": OVER}, "ended")):
        guided = guidance(nodes | others, 0.0, "scanner", driven, FEW_CORNERS, False)
        assert guided.phase == phase and "target_file:=" in guided.sentence
    assert "target_file" not in guidance(nodes, 0.0, "scanner", driven, None, False).sentence


def test_an_ending_gives_one_step_and_keeps_the_advice_for_the_next_recording():
    guided = told(result("partial", "Turn more.", "Drive straight."), player=OVER)
    assert guided.step == "The recording has ended. The result is partial: record again."
    assert guided.lacking == ("Turn more.", "Drive straight.")
    after_a_reset = told(result("failed"), found=None, player=OVER)
    assert after_a_reset.phase == "waiting" and "failed" not in after_a_reset.sentence


def test_the_step_is_one_instruction_whatever_else_there_is_to_say():
    motion = Heartbeat(0.0, progress="Pairs so far: 2.", advice="Turn more.")
    slow = Heartbeat(0.0, overloaded=True)
    guided = told(result("failed"), found=None, motion_calibration=motion, camera_odometry=slow)
    assert guided.step == "Turn more."
    assert "cannot keep up" in guided.detail and "Pairs so far" in guided.detail


def test_a_result_is_the_same_until_its_verdict_or_its_numbers_change():
    moved = Transform("camera", "lidar", np.eye(4) + 1e-4 * np.eye(4, k=3))
    others = [
        result("good"),
        result("partial"),
        result("failed"),
        Calibration("good", (), (moved,)),
    ]
    assert [is_same_result(result("good"), other) for other in others] == [True] + [False] * 3


def test_flags_become_launch_arguments():
    assert in_launch_terms(NO_GUESS.text).endswith("give a rough initial:=.")
    assert in_launch_terms("give --base-height or --squares COLSxROWS") == (
        "give base_height:= or squares:=COLSxROWS"
    )
    assert in_launch_terms("in /data/--image/a--urdf") == "in /data/--image/a--urdf"


def test_work_that_is_on_its_way_between_two_nodes_is_still_pending():
    work = PendingWork()
    assert not work.sentences(set())
    work.heard("second", "")
    work.heard("first", "Fitting.")
    assert work.sentences(set()) == work.sentences({"first"}) == ("Fitting.",)
    for _ in range(IDLE_BEATS):
        assert work.sentences(set())
        work.heard("first", "")
    assert work.sentences(set()) and not work.sentences({"second"})
    for _ in range(IDLE_BEATS):
        work.heard("second", "")
    assert not work.sentences(set())
    work.stir()
    assert work.sentences(set())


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
