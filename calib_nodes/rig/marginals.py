"""Converts between a rig's keys, which carry each sensor's frame, and a stage's generic keys."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.variables import Key, Prior
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.keys import CLOCK, LIDAR_KEYS, POSE, RIG_KEYS


def rig_names(sensor: str, body: str) -> dict[Key, Key]:
    """Maps a stage's keys, which name just one camera and one lidar, to the rig's keys."""
    return {key: key.of(body if key in LIDAR_KEYS else sensor) for key in RIG_KEYS}


def marginal(
    factors: Sequence[LinearFactor], sensor: str, body: str, found: Collection[str] = ()
) -> LinearFactor:
    """Marginalises the rig's factors onto one sensor and the body, under a stage's keys."""
    names = {name: key for key, name in rig_names(sensor, body).items()}
    return solved(factors, found).marginalize(factors, names).renamed(names)


def solved(factors: Sequence[LinearFactor], found: Collection[str] = ()) -> Solution:
    """Solves the factors under each sensor's own priors, with loose ones on its pose and clock.

    `found` names the cameras whose lenses were estimated from the same data.
    """
    about = {key: value for factor in factors for key, value in factor.about.items()}
    keys = {key for factor in factors for key in factor.jacobians}
    priors: dict[Key, Prior] = {}
    for sensor in {key.sensor for key in keys}:
        mount = {key: about[key.of(sensor)] for key in (POSE, CLOCK) if key.of(sensor) in about}
        belief = replace(Belief.around(mount), lens_was_found=sensor in found)
        for key, prior in belief.priors.items():
            priors[key.of(sensor)] = prior.apart(sensor)
    return Problem(factors, priors).solve(about)
