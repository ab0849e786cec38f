"""The answer, as calibration.yaml holds it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

from calib_nodes.arrays import Array
from calib_nodes.diagnostic import Diagnostic, has, texts
from calib_nodes.geometry.camera import Intrinsics
from calib_nodes.geometry.frame_tree import FixedJoint
from calib_nodes.geometry.poses import R_OPTICAL_FORWARD, pose
from calib_nodes.methods.evidence import Evidence
from calib_nodes.methods.lens.found import FoundLens

Verdict = Literal["good", "partial", "failed"]
Kind = Literal["", "imu", "scanner"]
Sigmas = tuple[float | None, ...]
LEVEL_DRIVE = Diagnostic(
    "level_drive",
    "The only undetermined axes are those that a drive on a level floor cannot show. Take them "
    "from the drawing, or measure them by hand. `calib apply` leaves them as the URDF has them.",
)


@dataclass(frozen=True, eq=False)
class ProjectionMap:
    """1σ of where a lidar's point at this range is projected, on a grid over the image."""

    range_m: float
    sigmas_px: Array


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
    # How far projected points are expected to miss, as an RMS over the scene.
    sigma_px: float | None = None
    # Only a refined row has these. Range errors are measured less true.
    sigma_intrinsics: Mapping[str, Any] | None = None
    readout_s: float | None = None
    sigma_readout_s: float | None = None
    range_offset_m: float | None = None
    sigma_range_offset_m: float | None = None
    ring_offsets_m: tuple[float, ...] = ()
    sigma_ring_offsets_m: tuple[float, ...] = ()
    # For the report. It is not saved.
    projection: ProjectionMap | None = None
    # Only a rig's row has this: the frame that its source, which may be a camera, was measured
    # against. The lens and the sensor's errors above are then the source's.
    measured_against: str = ""
    # Of the lens's correction, as `CameraModel` has it. It is not saved.
    lens_covariance: Array | None = None
    # Set where the row's sensor is an IMU or a 2D lidar.
    kind: Kind = ""
    # An IMU's, in its own axes: measured less true.
    gyro_bias_rad_s: tuple[float, ...] = ()
    accel_bias_m_s2: tuple[float, ...] = ()

    @property
    def camera(self) -> str:
        """The frame that `intrinsics` are for."""
        return self.source if self.measured_against else self.target

    @property
    def refined_lens(self) -> Intrinsics | None:
        """The lens that this transform must be used with, whatever CameraInfo says."""
        return None if self.sigma_intrinsics is None else self.intrinsics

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
    # The physical mountings, with the refined lenses: what refined.yaml holds.
    refined: "Calibration | None" = None
    # What would improve it most, whatever the verdict. It is not saved.
    next_step: str = ""
    # That no box was used, and why. It is not saved either.
    boxes_unused: str = ""
    # A rig's wheel odometry's errors, and their σ.
    wheels: Mapping[str, float] = field(default_factory=dict)
    # What a rig's result changes in the robot's URDF, in lines of text. It is not saved.
    urdf_changes: tuple[str, ...] = ()
    # The reasons, as data.
    diagnostics: tuple[Diagnostic, ...] = ()
    # How the answer was tested, in sentences. They are not saved.
    remarks: tuple[str, ...] = ()
    # Which robot, when it was recorded (ISO 8601, in UTC), and from which input. Empty if unknown.
    name: str = ""
    recorded_at: str = ""
    fingerprint: str = ""
    # Where it is being saved, for advice that names its files. It is not saved itself.
    folder: Path | None = None
    # The lenses that were found from nothing. Their numbers are saved, and not read back.
    lenses: tuple[FoundLens, ...] = ()

    @property
    def is_usable(self) -> bool:
        """Whether it is good, or lacks only what no drive on a level floor can show."""
        is_level = self.verdict == "partial" and has(self.diagnostics, LEVEL_DRIVE)
        return self.verdict == "good" or is_level

    @staticmethod
    def of(
        verdict: Verdict, diagnostics: Iterable[Diagnostic], transforms: Iterable[Transform] = ()
    ) -> "Calibration":
        """With the diagnostics' sentences as its reasons, each once."""
        distinct = tuple(dict.fromkeys(diagnostics))
        reasons = tuple(dict.fromkeys(texts(distinct)))
        return Calibration(verdict, reasons, tuple(transforms), diagnostics=distinct)

    def identified(self, name: str, recorded_at: str, fingerprint: str = "") -> "Calibration":
        refined = self.refined and self.refined.identified(name, recorded_at, fingerprint)
        return replace(
            self, name=name, recorded_at=recorded_at, fingerprint=fingerprint, refined=refined
        )

    def in_tree(self, tf_tree: tuple[FixedJoint, ...]) -> "Calibration":
        return replace(
            self, tf_tree=tf_tree, refined=self.refined and self.refined.in_tree(tf_tree)
        )


@dataclass(frozen=True)
class Outcome:
    calibration: Calibration
    evidence: Evidence = field(default_factory=Evidence)
    # By name, each further file, or what writes one that is too large to hold.
    files: Mapping[str, bytes | Callable[[BinaryIO], None]] = field(default_factory=dict)
