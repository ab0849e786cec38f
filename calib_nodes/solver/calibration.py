"""The answer, as calibration.yaml holds it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Literal

from calib_nodes.arrays import Array
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose
from calib_nodes.methods.evidence import Evidence

Verdict = Literal["good", "partial", "failed"]
Sigmas = tuple[float | None, ...]


@dataclass(frozen=True, eq=False)
class Transform:
    target: str
    source: str
    T_target_source: Array
    time_offset_s: float | None = None
    sigma_deg: Sigmas = (None, None, None)
    sigma_m: Sigmas = (None, None, None)
    sigma_time_s: float | None = None
    undetermined: tuple[str, ...] = ()
    stages: Mapping[str, Array] = field(default_factory=dict)
    # The target camera's, for the exports that carry them.
    intrinsics: Intrinsics | None = None
    # The user's guess, for the report. It is not saved.
    T_initial: Array | None = None

    @property
    def start(self) -> tuple[str, Array]:
        """What the result improves on, and its name."""
        if self.T_initial is not None:
            return "the initial guess", self.T_initial
        if len(self.stages) > 1:
            name, T = next(iter(self.stages.items()))
            return f"the {name} stage alone", T
        return "both sensors at one place, facing along x", pose(R_OPTICAL_FORWARD)


@dataclass(frozen=True)
class Calibration:
    verdict: Verdict
    reasons: tuple[str, ...] = ()
    transforms: tuple[Transform, ...] = ()
    # The recording's static TF, kept so that exports can name any two of its frames.
    tf_tree: tuple[FixedJoint, ...] = ()
    # Plain data that records what made the result.
    inputs: Mapping[str, Any] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    calibration: Calibration
    evidence: Evidence = field(default_factory=Evidence)
    # By name, what writes each further file. These may be too large to hold.
    files: Mapping[str, Callable[[BinaryIO], None]] = field(default_factory=dict)
