"""What crosses between nodes keeps its meaning."""

import numpy as np
import pytest
from lidar_camera_calib import msg

from calib_nodes.diagnostic import Diagnostic
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.nodes.support.findings import findings_message, result_from
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.keys import CLOCK, LENS, POSE, RING_RANGE


def test_the_lens_and_the_rings_cross_with_the_pose():
    random = np.random.default_rng(0)
    about = {POSE: np.eye(4), CLOCK: np.ones(1), LENS: np.full(9, 0.003), RING_RANGE: np.zeros(4)}
    root = 1e3 * random.normal(size=(30, 20))
    sent = StageResult("natural", (LinearFactor.from_information(about, root.T @ root),))
    before, after = (
        Belief.of_stage(*r.factors) for r in (sent, result_from(findings_message(sent)))
    )
    for key in about:
        assert after.values[key] == pytest.approx(before.values[key], abs=1e-5)
        assert after.solution.sigmas(key) == pytest.approx(before.solution.sigmas(key), rel=0.02)


def test_codes_cross_and_a_node_may_send_none():
    sent = StageResult(
        "board", advice=(Diagnostic("dark", "Add light.", "camera"),), unmodelled_rad=1e-5
    )
    crossed = result_from(findings_message(sent))
    assert (crossed.advice, crossed.unmodelled_rad) == (sent.advice, 1e-5)
    bare = result_from(msg.Findings(stage="board", advice=["Add light."]))
    assert bare.advice == (Diagnostic("note", "Add light."),)


def test_another_nodes_own_shared_error_has_a_unit_prior():
    sure = LinearFactor.from_information({POSE: np.eye(4)}, 1e8 * np.eye(6))
    message = findings_message(StageResult("board", (sure,)))
    (observation,) = message.observations
    by_tx = np.reshape(observation.jacobian.values, (-1, 7))[:, 3]
    observation.shared = [msg.Matrix(name="slip", columns=1, values=(0.02 * by_tx).tolist())]
    assert result_from(message).estimate.sigmas[3:5] == pytest.approx([0.02, 1e-4], rel=0.01)
