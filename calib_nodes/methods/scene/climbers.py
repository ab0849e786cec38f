"""Random steps from a transform, and their climb on the patches' score, which has no gradient."""

from collections.abc import Callable

import numpy as np

from calib_nodes.arrays import Array
from calib_nodes.methods.scene.panorama import BLUR_PX
from calib_nodes.methods.scene.patches import Patches

CHILDREN = 12
# Each round's nudges, as shares of the picture's blur.
NUDGES = np.geomspace(1.5, 0.3, 10)


class Climbers:
    def __init__(self, patches: Patches, reach_rad: float, reach_m: float | Array) -> None:
        """The reach is about 2σ of the steps."""
        self._random, motion = np.random.default_rng(0), patches.motion + 1e-9 * np.eye(6)
        # Each shift comes with the turn that keeps the picture most nearly in place.
        spread = np.diag(np.append([reach_rad] * 3, reach_m * np.ones(3))) / 2
        spread[3:, :3] = -spread[3:, 3:] @ np.linalg.solve(motion[:3, :3], motion[:3, 3:]).T
        # A nudge moves the picture by about its blur, and is small beside the spread.
        information = 6 * motion / (BLUR_PX * patches.pixel_rad) ** 2
        information += 4 * np.linalg.inv(spread.T @ spread)
        self._spread, self._nudge = spread, np.linalg.cholesky(np.linalg.inv(information)).T

    def scattered(self, count: int) -> Array:
        """The first is no step at all."""
        return np.vstack([np.zeros(6), self._random.normal(size=(count, 6)) @ self._spread])

    def climbed(self, steps: Array, score: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Where each step ends, and its score. `score` takes the children of each in a run."""
        for size in NUDGES:
            nudges = size * self._random.normal(size=(len(steps), CHILDREN, 6)) @ self._nudge
            nudges[:, 0] = 0
            scores = score((steps[:, None] + nudges).reshape(-1, 6)).reshape(len(steps), -1)
            steps = steps + nudges[np.arange(len(steps)), scores.argmax(axis=1)]
        return steps, scores.max(axis=1)
