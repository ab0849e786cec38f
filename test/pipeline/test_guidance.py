import numpy as np

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.pipeline.guidance import DONE, Heartbeat, guidance
from calib_nodes.rig.keys import POSE
from calib_nodes.solver.calibration import Calibration

NODES = {"trihedron": Heartbeat(0.0), "motion_calibration": Heartbeat(0.0)}
CORNER = LinearFactor.from_information({POSE: np.eye(4)}, np.eye(6))
FEW_CORNERS = StageResult("trihedron", (CORNER,), advice=("Add a stop.",))


def said(verdict, last_said):
    return guidance(NODES, 0.0, "trihedron", Calibration(verdict, ()), FEW_CORNERS, last_said)


def test_done_stands_only_while_the_result_is_good():
    assert "another place" in said("good", "Hold still.")
    assert said("good", DONE) == DONE
    assert "another place" in said("partial", DONE)
