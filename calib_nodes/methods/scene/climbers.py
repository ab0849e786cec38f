"""Random search and stochastic hill climbing on the patches' score, which has no gradient."""

from collections.abc import Callable

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.scene.panorama import BLUR_PX
from calib_nodes.methods.scene.patches import Patches

CHILDREN = 12
# The size of each round's perturbations, as a multiple of the picture's blur.
NUDGES = np.geomspace(1.5, 0.3, 10)
# Keeps `Patches.motion` invertible if there is only one patch.
DAMPING = 1e-9


def compensating_rotation(motion: Array) -> Array:
    """(3, 3): from a translation to the rotation that best keeps the projected points in place."""
    return -np.linalg.solve(motion[:3, :3] + DAMPING * np.eye(3), motion[:3, 3:])


class Climbers:
    def __init__(self, patches: Patches, reach_rad: float, reach_m: float | Array) -> None:
        """The reach is about 2σ of the steps. `reach_m` may be given for each axis."""
        self._random, motion = np.random.default_rng(0), patches.motion + DAMPING * np.eye(6)
        spread = np.diag(np.append([reach_rad] * 3, reach_m * np.ones(3))) / 2
        spread[3:, :3] = spread[3:, 3:] @ compensating_rotation(patches.motion).T
        # A perturbation moves the points by about the blur, and is small compared with the spread.
        information = 6 * motion / (BLUR_PX * patches.pixel_rad) ** 2
        information += 4 * np.linalg.inv(spread.T @ spread)
        self._spread, self._nudge = spread, np.linalg.cholesky(np.linalg.inv(information)).T

    def scattered(self, count: int) -> Array:
        """A zero step, and then `count` random ones."""
        return np.vstack([np.zeros(6), self._random.normal(size=(count, 6)) @ self._spread])

    def climbed(self, steps: Array, score: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Where each step ends, and its score. `score` gets `CHILDREN` rows for each step."""
        for size in NUDGES:
            nudges = size * self._random.normal(size=(len(steps), CHILDREN, 6)) @ self._nudge
            nudges[:, 0] = 0
            scores = score((steps[:, None] + nudges).reshape(-1, 6)).reshape(len(steps), -1)
            steps = steps + nudges[np.arange(len(steps)), scores.argmax(axis=1)]
        return steps, scores.max(axis=1)
