import numpy as np
import pytest

from calib_nodes.methods.scene.drive_report import BORNE_OUT, NO_WITNESS, REFUTED, witness_in_words
from calib_nodes.validation.witness import REACH_RAD, Misses, Witness

COUNT, FOCAL_PX = 400, 800.0
IS_LEVEL = np.arange(COUNT) // 5 % 2 == 0
NOISE_RAD = np.random.default_rng(0).normal(0, 0.5 / FOCAL_PX, COUNT)
CHANCE_RAD = np.random.default_rng(1).uniform(-REACH_RAD, REACH_RAD, COUNT)


def said(misses_rad, points_a_crease=5):
    numbers = np.arange(COUNT)
    misses = Misses(numbers // 20, numbers // points_a_crease, misses_rad, IS_LEVEL)
    return witness_in_words(Witness.of([misses]), FOCAL_PX)


def test_edges_that_meet_bear_the_answer_out():
    found = said(NOISE_RAD)
    frames, share, kinds, miss_px, _ = found.values
    assert (found.code, frames, share, kinds) == (
        BORNE_OUT.code,
        20,
        1.0,
        "horizontal and vertical",
    )
    assert miss_px == pytest.approx(0.34, abs=0.06)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_wrong_height_is_refuted_though_every_upright_edge_meets(side):
    found = said(NOISE_RAD + side * 0.012 * IS_LEVEL)
    assert (found.code, found.values) == (REFUTED.code, ("horizontal",))


def test_chance_edges_neither_refute_nor_confirm():
    assert said(CHANCE_RAD) == NO_WITNESS
    assert "Too few vertical edges" in said(np.where(IS_LEVEL, NOISE_RAD, CHANCE_RAD)).text


def test_many_points_of_a_few_creases_are_few_votes():
    assert said(NOISE_RAD + 0.012, points_a_crease=100) == NO_WITNESS
