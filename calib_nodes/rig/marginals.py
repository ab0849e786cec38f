"""Between a whole rig's variables, which bear their sensors' frames, and one stage's."""

from collections.abc import Sequence

from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem, Solution
from calib_nodes.estimation.variables import Key, Prior
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.keys import CLOCK, LIDAR_KEYS, POSE, RIG_KEYS


def rig_names(sensor: str, body: str) -> dict[Key, Key]:
    """A stage speaks of one camera and one lidar. These are the rig's names for their variables."""
    return {key: key.of(body if key in LIDAR_KEYS else sensor) for key in RIG_KEYS}


def marginal(factors: Sequence[LinearFactor], sensor: str, body: str) -> LinearFactor:
    """What factors on the rig say of one sensor and the body, under a stage's names."""
    names = {name: key for key, name in rig_names(sensor, body).items()}
    return solved(factors).marginalize(factors, names).renamed(names)


def solved(factors: Sequence[LinearFactor]) -> Solution:
    """Under each sensor's own priors, which are loose for its pose and its clock."""
    about = {key: value for factor in factors for key, value in factor.about.items()}
    keys = {key for factor in factors for key in factor.jacobians}
    priors: dict[Key, Prior] = {}
    for sensor in {key.sensor for key in keys}:
        mount = {key: about[key.of(sensor)] for key in (POSE, CLOCK) if key.of(sensor) in about}
        for key, prior in Belief.around(mount).priors.items():
            priors[key.of(sensor)] = prior.apart(sensor)
    return Problem(factors, priors).solve(about)
