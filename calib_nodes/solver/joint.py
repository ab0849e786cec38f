"""Solves all of a rig's links in one problem, in which each lidar's errors stand once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from calib_nodes.arrays import Array
from calib_nodes.estimation.factors import LinearFactor
from calib_nodes.estimation.problem import Problem
from calib_nodes.estimation.variables import Key, Prior
from calib_nodes.methods.stage_result import StageResult
from calib_nodes.rig.belief import Belief
from calib_nodes.rig.keys import LIDAR_KEYS, RANGE, RIG_KEYS, RING_RANGE, TARGET_LIDAR_KEYS
from calib_nodes.solver.calibration import Transform
from calib_nodes.solver.overlay_fit import FieldOfView
from calib_nodes.solver.sensor_errors import with_range_errors
from calib_nodes.solver.settings import SolverSettings
from calib_nodes.solver.solve import Solution, joint_belief, solve
from calib_nodes.solver.uncertainty import cover_disagreement, usable_stages


@dataclass(frozen=True, eq=False)
class Link:
    """What was measured between two frames. The source is a lidar."""

    # A camera, another lidar, or the base.
    target: str
    source: str
    stages: Sequence[StageResult]
    T_initial: Array | None = None
    field_of_view: FieldOfView | None = None
    kind: Literal["camera", "lidar", "base"] = "lidar"

    @property
    def is_camera(self) -> bool:
        return self.kind == "camera"

    @property
    def sensor(self) -> str:
        """The one that this link places."""
        return self.target if self.is_camera else self.source

    @property
    def anchor(self) -> str:
        return self.source if self.is_camera else self.target

    @property
    def names(self) -> dict[Key, Key]:
        """The rig's name for each of the pair's variables."""
        owners = (
            (RIG_KEYS, f"link {self.sensor}"),
            (LIDAR_KEYS, self.source),
            (TARGET_LIDAR_KEYS, self.target),
        )
        return {key: Key(key.kind, owner) for keys, owner in owners for key in keys}


class JointSolve:
    """A link whose stages contradict each other is solved alone, so that it harms no other."""

    def __init__(
        self,
        links: Sequence[Link],
        range_factors: Mapping[str, Sequence[LinearFactor]],
        settings: SolverSettings,
    ) -> None:
        """`range_factors` measure each lidar's own errors. A link may hold them too."""
        self._settings = settings
        # By the pair's factor: the same under the rig's names.
        self._factors: dict[LinearFactor, LinearFactor] = {
            factor: factor.renamed({key: Key(key.kind, lidar) for key in LIDAR_KEYS})
            for lidar, factors in range_factors.items()
            for factor in factors
        }
        self._sound: list[Link] = []
        priors: dict[Key, Prior] = {}
        start: dict[Key, Array] = {}
        for link in links:
            if (belief := self._sound_belief(link)) is not None:
                names = link.names
                self._sound.append(link)
                self._factors |= {factor: factor.renamed(names) for factor in belief.factors}
                start |= {names[key]: value for key, value in belief.values.items()}
                priors |= {names[k]: p.apart(names[k].sensor) for k, p in belief.priors.items()}
        self._solution = (
            Problem(list(self._factors.values()), priors).solve(start) if start else None
        )

    def of(self, link: Link) -> Solution:
        """The joint solution's marginal, found as that of the pair given all the rest."""
        stages = list(link.stages)
        if self._solution is not None and link in self._sound:
            own = {factor for stage in stages for factor in stage.factors}
            others = [renamed for factor, renamed in self._factors.items() if factor not in own]
            touched = {key for factor in own for key in factor.jacobians}
            shared = {
                link.names[key]: key
                for key in (*LIDAR_KEYS, *touched.intersection(TARGET_LIDAR_KEYS))
            }
            if any(key in shared for factor in others for key in factor.jacobians):
                rest = self._solution.marginalize(others, shared).renamed(shared)
                stages.insert(0, StageResult("the other sensors", (rest,)))
        return solve(
            link.target, link.source, stages, self._settings, link.T_initial, (), link.field_of_view
        )

    def with_errors_of(self, lidar: str, row: Transform) -> Transform:
        names = {key: Key(key.kind, lidar) for key in LIDAR_KEYS}
        if self._solution is None or names[RANGE] not in self._solution.values:
            return row
        return with_range_errors(row, self._solution, names[RANGE], names[RING_RANGE])

    def _sound_belief(self, link: Link) -> Belief | None:
        belief = joint_belief(
            link.stages, link.T_initial, self._settings.prior_deg, self._settings.prior_m
        )
        if belief is None or not belief.solution.converged:
            return None
        return (
            None if cover_disagreement(belief.estimate, usable_stages(link.stages))[1] else belief
        )
