from types import SimpleNamespace

from calib_nodes.methods.motion.diagnostics import NOT_RIGID, driving_advice
from calib_nodes.methods.motion.settings import MotionSettings
from calib_nodes.methods.stage_result import StageResult


def told(axes, directions):
    pairs = SimpleNamespace(axis_count=axes, direction_count=directions)
    return driving_advice(pairs, StageResult("motion", advice=(NOT_RIGID,)), MotionSettings())[1]


def test_the_mount_is_blamed_only_once_enough_pairs_misfit():
    assert told(1, 5) == "Turn more."
    assert told(12, 5) == NOT_RIGID.text
